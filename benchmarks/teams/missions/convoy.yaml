# Four robots keep in a chain while the first visits two places.
name: convoy
horizon: 60
robots:
  a: {radius: 0.3, start: {x: -0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: -1.2, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: -2.4, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: -3.6, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  first: {circle: {center: [8, 0], radius: 0.5}}
  second: {circle: {center: [8, 8], radius: 0.5}}
  wall: {box: {x: [2, 6], y: [1.5, 6]}}
spec: >
  eventually[0,20] (first(a) and eventually[0,25] second(a))
  and always (distance(a, b) <= 2 and distance(b, c) <= 2 and distance(c, d) <= 2)
  and all(always not wall)
