# Three robots cross a yard, and stay 2 m from each other.
name: keep-apart
horizon: 35
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 10, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 5, y: -5, theta: 1.57}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  east: {circle: {center: [10, 0], radius: 0.5}}
  west: {circle: {center: [0, 0], radius: 0.5}}
  north: {circle: {center: [5, 5], radius: 0.5}}
spec: >
  eventually[0,25] always east(a)
  and eventually[0,25] always west(b)
  and eventually[0,25] always north(c)
  and always (distance(a, b) >= 2 and distance(b, c) >= 2 and distance(a, c) >= 2)
