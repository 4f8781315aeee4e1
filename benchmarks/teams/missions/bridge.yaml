# Four robots cross a river by a bridge that is wide enough for two, but bears one.
name: bridge
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 1, y: 2, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 1, y: 6, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 11, y: 2, theta: 3.14}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: 11, y: 6, theta: 3.14}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  bridge: {box: {x: [4.5, 7.5], y: [3, 5]}}
  east: {box: {x: [10, 12], y: [0, 8]}}
  west: {box: {x: [0, 2], y: [0, 8]}}
  wall_south: {box: {x: [4.5, 7.5], y: [-1, 3]}}
  wall_north: {box: {x: [4.5, 7.5], y: [5, 9]}}
spec: >
  eventually[0,50] always east(a)
  and eventually[0,50] always east(b)
  and eventually[0,50] always west(c)
  and eventually[0,50] always west(d)
  and always count(bridge) <= 1
  and all(always not (wall_south or wall_north))
