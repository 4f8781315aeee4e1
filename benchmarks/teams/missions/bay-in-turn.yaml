# Six robots each spend 3 s in a walled bay that holds one.
name: bay-in-turn
horizon: 100
robots:
  a: {radius: 0.3, start: {x: 0, y: -2, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 0, y: 2, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: 2, y: -2, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}}
  e: {radius: 0.3, start: {x: 2, y: 0, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}}
  f: {radius: 0.3, start: {x: 2, y: 2, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}}
regions:
  bay: {box: {x: [6.2, 6.9], y: [-0.4, 0.4]}}
  wall_south: {box: {x: [5.8, 7.5], y: [-0.8, -0.55]}}
  wall_north: {box: {x: [5.8, 7.5], y: [0.55, 0.8]}}
  wall_back: {box: {x: [7.25, 7.5], y: [-0.8, 0.8]}}
spec: >
  all(eventually[0,90] always[0,3] bay)
  and all(always not (wall_south or wall_north or wall_back))
