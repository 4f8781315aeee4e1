# The door is open only while a robot stands on a plate, of which each side has one. Both must get through.
name: pressure-plates
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 2, y: 2, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 2, y: 6, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  door: {box: {x: [5.8, 6.2], y: [3.4, 4.6]}}
  plate_in: {circle: {center: [3, 4], radius: 0.5}}
  plate_out: {circle: {center: [9, 6.5], radius: 0.5}}
  goal: {box: {x: [10, 12], y: [0, 3]}}
  wall_south: {box: {x: [5.9, 6.1], y: [-1, 3.4]}}
  wall_north: {box: {x: [5.9, 6.1], y: [4.6, 9]}}
spec: >
  always (any(door) -> any(plate_in or plate_out))
  and all(eventually[0,55] always goal)
  and all(always not (wall_south or wall_north))
