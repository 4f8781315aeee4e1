# Each key is behind the door that the other key opens.
name: locked-keys
horizon: 40
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 10, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  room_a: {circle: {center: [2, 5], radius: 2}}
  key_a: {circle: {center: [2, 5], radius: 0.5}}
  room_b: {circle: {center: [8, 5], radius: 2}}
  key_b: {circle: {center: [8, 5], radius: 0.5}}
spec: >
  (not room_a(a) until key_b(b))
  and (not room_b(b) until key_a(a))
