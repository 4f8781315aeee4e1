# a leaves a box on a shelf that has room for one robot, and b collects it within 8 s and delivers it.
name: relay-shelf
horizon: 45
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 10, y: 4, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  store: {circle: {center: [0, 4], radius: 0.5}}
  shelf: {circle: {center: [5, 2], radius: 0.3}}
  desk: {circle: {center: [11, -1], radius: 0.5}}
spec: >
  eventually[0,10] (store(a) and eventually[0,10] (always[0,2] shelf(a)
    and eventually[2,10] (always[0,2] shelf(b) and eventually[0,12] desk(b))))
  and always count(shelf) <= 1
