# Two robots pass in an aisle, and both crawl while they are within 2 m.
name: slow-when-near
horizon: 45
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {x: [-1, 13], y: [-0.6, 0.6], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 12, y: 0, theta: 3.14}, limits: {x: [-1, 13], y: [-0.6, 0.6], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  east: {circle: {center: [12, 0], radius: 0.5}}
  west: {circle: {center: [0, 0], radius: 0.5}}
spec: >
  eventually[0,40] always east(a)
  and eventually[0,40] always west(b)
  and always (distance(a, b) <= 2 -> (a.v <= 0.3 and b.v <= 0.3))
