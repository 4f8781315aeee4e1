# An escort stays within 1.5 m of a slow carrier, round a corner and through a door.
name: escort
horizon: 60
robots:
  carrier: {radius: 0.4, start: {x: 0, y: 0, theta: 0}, limits: {x: [-2, 12], y: [-2, 9], v: [0, 0.6], omega: [-1.5, 1.5]}}
  escort: {radius: 0.2, start: {x: -1, y: 0, theta: 0}, limits: {x: [-2, 12], y: [-2, 9], v: [-0.5, 1.2], omega: [-1.5, 1.5]}}
regions:
  vault: {circle: {center: [9, 0], radius: 0.5}}
  wall_south: {box: {x: [4.8, 5.2], y: [-3, 5]}}
  wall_north: {box: {x: [4.8, 5.2], y: [6.3, 10]}}
spec: >
  always distance(carrier, escort) <= 1.5
  and eventually[0,50] always vault(carrier)
  and all(always not (wall_south or wall_north))
