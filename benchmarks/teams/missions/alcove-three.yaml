# Two robots pass one that comes the other way, which must wait in the alcove for both.
name: alcove-three
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 0.5, y: 0.5, theta: 0}, limits: {x: [0, 12], y: [0, 3], v: [-0.5, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 2, y: 0.5, theta: 0}, limits: {x: [0, 12], y: [0, 3], v: [-0.5, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 11.5, y: 0.5, theta: 3.14}, limits: {x: [0, 12], y: [0, 3], v: [-0.5, 1], omega: [-1.5, 1.5]}}
regions:
  east: {circle: {center: [10, 0.5], radius: 0.3}}
  far_east: {circle: {center: [11.5, 0.5], radius: 0.3}}
  west: {circle: {center: [0.5, 0.5], radius: 0.3}}
  wall_left: {box: {x: [-1, 7.4], y: [1, 4]}}
  wall_right: {box: {x: [8.6, 13], y: [1, 4]}}
  wall_back: {box: {x: [7.4, 8.6], y: [2.1, 4]}}
  wall_front: {box: {x: [-1, 13], y: [-1, 0]}}
spec: >
  eventually[0,55] always east(a)
  and eventually[0,55] always far_east(b)
  and eventually[0,55] always west(c)
  and all(always not (wall_left or wall_right or wall_back or wall_front))
