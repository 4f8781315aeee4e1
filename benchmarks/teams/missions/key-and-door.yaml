# The door opens for a once b has been at the key.
name: key-and-door
horizon: 45
robots:
  a: {radius: 0.3, start: {x: 4, y: 4, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 1, y: 1, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  door: {box: {x: [5.8, 6.2], y: [3.4, 4.6]}}
  key: {circle: {center: [1, 7], radius: 0.5}}
  goal: {circle: {center: [11, 2], radius: 0.5}}
  wall_south: {box: {x: [5.9, 6.1], y: [-1, 3.4]}}
  wall_north: {box: {x: [5.9, 6.1], y: [4.6, 9]}}
spec: >
  (not door(a) until[0,30] key(b))
  and eventually[0,25] goal(a)
  and all(always not (wall_south or wall_north))
