# Robots pass each other at a crossing where all must crawl.
name: speed-zone
horizon: 50
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {x: [-1, 15], y: [-2, 2], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 14, y: 0, theta: 3.14}, limits: {x: [-1, 15], y: [-2, 2], v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 0, y: 1.2, theta: 0}, limits: {x: [-1, 15], y: [-2, 2], v: [0, 1.5], omega: [-1.5, 1.5]}}
regions:
  crossing: {box: {x: [5.5, 8.5], y: [-3, 3]}}
  east: {box: {x: [13, 15], y: [-2, 2]}}
  west: {box: {x: [-1, 1], y: [-2, 2]}}
spec: >
  eventually[0,40] always east(a)
  and eventually[0,40] always west(b)
  and eventually[0,40] always east(c)
  and all(always (crossing -> abs(v) <= 0.3))
