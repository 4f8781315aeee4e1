# Four stays of 5 s in a bay for one do not fit in 17 s.
name: bay-too-slow
horizon: 20
robots:
  a: {radius: 0.3, start: {x: 0, y: -1.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: -0.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 0, y: 0.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: 0, y: 1.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  bay: {circle: {center: [3, 0], radius: 0.2}}
spec: >
  all(eventually[0,12] always[0,5] bay)
