# No robot can reach the far place in time.
name: out-of-reach
horizon: 30
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  near: {circle: {center: [3, 0], radius: 0.5}}
  far: {circle: {center: [25, 0], radius: 0.5}}
spec: >
  any(eventually[0,20] near)
  and any(eventually[0,15] far)
