# Two robots must swap ends of a corridor for one.
name: no-passing-place
horizon: 40
robots:
  a: {radius: 0.3, start: {x: 0.5, y: 0, theta: 0}, limits: {x: [0, 10], y: [-0.2, 0.2], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 9.5, y: 0, theta: 3.14}, limits: {x: [0, 10], y: [-0.2, 0.2], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  east: {circle: {center: [9.5, 0], radius: 0.3}}
  west: {circle: {center: [0.5, 0], radius: 0.3}}
spec: >
  eventually[0,38] always east(a)
  and eventually[0,38] always west(b)
