# The robots would have to overlap.
name: closer-than-bodies
horizon: 20
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 5, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
spec: >
  eventually[0,20] distance(a, b) <= 0.4
