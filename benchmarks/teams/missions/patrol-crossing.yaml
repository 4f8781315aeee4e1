# Two robots shuttle on routes that cross at a junction for one.
name: patrol-crossing
horizon: 80
robots:
  a: {radius: 0.3, start: {x: -4, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: -4, theta: 1.57}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  west: {circle: {center: [-4, 0], radius: 0.7}}
  east: {circle: {center: [4, 0], radius: 0.7}}
  south: {circle: {center: [0, -4], radius: 0.7}}
  north: {circle: {center: [0, 4], radius: 0.7}}
  junction: {box: {x: [-1, 1], y: [-1, 1]}}
spec: >
  always (eventually[0,26] west(a) and eventually[0,26] east(a))
  and always (eventually[0,26] south(b) and eventually[0,26] north(b))
  and always count(junction) <= 1
