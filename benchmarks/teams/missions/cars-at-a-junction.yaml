# Four cars that cannot reverse go straight over a junction.
name: cars-at-a-junction
horizon: 35
robots:
  a: {model: car, wheelbase: 1.2, radius: 0.7, start: {x: -12, y: -1.5, theta: 0}, limits: {v: [0, 2], steer: [-0.6, 0.6]}}
  b: {model: car, wheelbase: 1.2, radius: 0.7, start: {x: 12, y: 1.5, theta: 3.14}, limits: {v: [0, 2], steer: [-0.6, 0.6]}}
  c: {model: car, wheelbase: 1.2, radius: 0.7, start: {x: 1.5, y: -12, theta: 1.57}, limits: {v: [0, 2], steer: [-0.6, 0.6]}}
  d: {model: car, wheelbase: 1.2, radius: 0.7, start: {x: -1.5, y: 12, theta: -1.57}, limits: {v: [0, 2], steer: [-0.6, 0.6]}}
regions:
  east: {circle: {center: [12, -1.5], radius: 1}}
  west: {circle: {center: [-12, 1.5], radius: 1}}
  north: {circle: {center: [1.5, 12], radius: 1}}
  south: {circle: {center: [-1.5, -12], radius: 1}}
  wall_ne: {box: {x: [3, 20], y: [3, 20]}}
  wall_nw: {box: {x: [-20, -3], y: [3, 20]}}
  wall_se: {box: {x: [3, 20], y: [-20, -3]}}
  wall_sw: {box: {x: [-20, -3], y: [-20, -3]}}
spec: >
  eventually[0,28] always east(a)
  and eventually[0,28] always west(b)
  and eventually[0,28] always north(c)
  and eventually[0,28] always south(d)
  and all(always not (wall_ne or wall_nw or wall_se or wall_sw))
