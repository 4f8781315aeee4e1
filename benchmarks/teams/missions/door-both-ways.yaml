# Three robots each way through one door of 0.9 m.
name: door-both-ways
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 2, y: 2, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 2, y: 4, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 2, y: 6, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: 10, y: 2, theta: 3.14}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  e: {radius: 0.3, start: {x: 10, y: 4, theta: 3.14}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  f: {radius: 0.3, start: {x: 10, y: 6, theta: 3.14}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  east1: {circle: {center: [10, 6], radius: 0.4}}
  east2: {circle: {center: [10, 4], radius: 0.4}}
  east3: {circle: {center: [10, 2], radius: 0.4}}
  west1: {circle: {center: [2, 6], radius: 0.4}}
  west2: {circle: {center: [2, 4], radius: 0.4}}
  west3: {circle: {center: [2, 2], radius: 0.4}}
  wall_south: {box: {x: [5.9, 6.1], y: [-1, 3.55]}}
  wall_north: {box: {x: [5.9, 6.1], y: [4.45, 9]}}
spec: >
  eventually[0,50] always east1(a)
  and eventually[0,50] always east2(b)
  and eventually[0,50] always east3(c)
  and eventually[0,50] always west1(d)
  and eventually[0,50] always west2(e)
  and eventually[0,50] always west3(f)
  and all(always not (wall_south or wall_north))
