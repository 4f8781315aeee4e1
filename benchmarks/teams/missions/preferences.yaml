# Two deliveries, with three wishes of which the last cannot be met.
name: preferences
horizon: 35
preferences:
  - any(eventually[0,20] printer)
  - all(always not carpet)
  - any(eventually[0,30] roof)
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 3, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  desk1: {circle: {center: [10, 0], radius: 0.5}}
  desk2: {circle: {center: [10, 3], radius: 0.5}}
  printer: {circle: {center: [5, -3], radius: 0.5}}
  carpet: {box: {x: [4, 6], y: [2, 5]}}
  roof: {circle: {center: [60, 0], radius: 0.5}}
spec: >
  any(eventually[0,25] desk1)
  and any(eventually[0,25] desk2)
