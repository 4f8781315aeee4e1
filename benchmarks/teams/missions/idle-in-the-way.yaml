# b has no task, and stands in the corridor that a needs.
name: idle-in-the-way
horizon: 40
robots:
  a: {radius: 0.3, start: {x: 0.5, y: 0.5, theta: 0}, limits: {x: [0, 12], y: [0, 3], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 5, y: 0.5, theta: 3.14}, limits: {x: [0, 12], y: [0, 3], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  east: {circle: {center: [11.5, 0.5], radius: 0.3}}
  wall_left: {box: {x: [-1, 7.4], y: [1, 4]}}
  wall_right: {box: {x: [8.6, 13], y: [1, 4]}}
  wall_back: {box: {x: [7.4, 8.6], y: [2.1, 4]}}
  wall_front: {box: {x: [-1, 13], y: [-1, 0]}}
spec: >
  eventually[0,30] east(a)
  and all(always not (wall_left or wall_right or wall_back or wall_front))
