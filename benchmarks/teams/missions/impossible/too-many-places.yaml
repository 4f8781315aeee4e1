# Three distant places at one time, for two robots.
name: too-many-places
horizon: 30
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  p1: {circle: {center: [8, 0], radius: 0.5}}
  p2: {circle: {center: [0, 8], radius: 0.5}}
  p3: {circle: {center: [-8, 0], radius: 0.5}}
spec: >
  any(always[20,22] p1)
  and any(always[20,22] p2)
  and any(always[20,22] p3)
