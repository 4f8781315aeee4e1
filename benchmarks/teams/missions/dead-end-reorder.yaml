# Two robots in a dead end must both come out to change their order.
name: dead-end-reorder
horizon: 70
robots:
  a: {radius: 0.3, start: {x: 9.3, y: 3, theta: 3.14}, limits: {x: [0, 10], y: [0, 6], v: [-0.5, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 7.8, y: 3, theta: 3.14}, limits: {x: [0, 10], y: [0, 6], v: [-0.5, 1], omega: [-1.5, 1.5]}}
regions:
  deep: {circle: {center: [9.3, 3], radius: 0.25}}
  shallow: {circle: {center: [7.8, 3], radius: 0.25}}
  wall_south: {box: {x: [5, 11], y: [-1, 2.5]}}
  wall_north: {box: {x: [5, 11], y: [3.5, 7]}}
spec: >
  eventually[0,60] always shallow(a)
  and eventually[0,60] always deep(b)
  and all(always not (wall_south or wall_north))
