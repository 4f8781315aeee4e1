# Four transport orders, each carried by one robot, for two robots.
name: pick-and-drop
horizon: 80
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 10, y: 8, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  p1: {circle: {center: [2, 6], radius: 0.5}}
  d1: {circle: {center: [8, 6], radius: 0.5}}
  p2: {circle: {center: [9, 1], radius: 0.5}}
  d2: {circle: {center: [3, 1], radius: 0.5}}
  p3: {circle: {center: [5, 9], radius: 0.5}}
  d3: {circle: {center: [0, 3], radius: 0.5}}
  p4: {circle: {center: [5, -2], radius: 0.5}}
  d4: {circle: {center: [11, 4], radius: 0.5}}
  rack: {box: {x: [3, 7], y: [3, 4.5]}}
spec: >
  any(eventually[0,50] (always[0,1] p1 and eventually[1,16] always[0,1] d1))
  and any(eventually[0,50] (always[0,1] p2 and eventually[1,16] always[0,1] d2))
  and any(eventually[0,50] (always[0,1] p3 and eventually[1,16] always[0,1] d3))
  and any(eventually[0,50] (always[0,1] p4 and eventually[1,16] always[0,1] d4))
  and all(always not rack)
