# Six appointments, some of them at the same time, for three robots.
name: time-windows
horizon: 50
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 5, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 10, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  desk1: {circle: {center: [0, 5], radius: 0.5}}
  desk2: {circle: {center: [10, 5], radius: 0.5}}
  desk3: {circle: {center: [5, 8], radius: 0.5}}
  desk4: {circle: {center: [0, 12], radius: 0.5}}
  desk5: {circle: {center: [10, 12], radius: 0.5}}
  desk6: {circle: {center: [5, 3], radius: 0.5}}
spec: >
  any(always[9,12] desk1)
  and any(always[9,12] desk2)
  and any(always[13,16] desk3)
  and any(always[24,27] desk4)
  and any(always[24,27] desk5)
  and any(always[27,30] desk6)
