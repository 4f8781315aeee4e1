# Both must be in a zone that takes one robot.
name: meet-in-a-zone-for-one
horizon: 30
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 8, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  zone: {circle: {center: [4, 3], radius: 1.5}}
spec: >
  eventually[0,25] (zone(a) and zone(b))
  and always count(zone) <= 1
