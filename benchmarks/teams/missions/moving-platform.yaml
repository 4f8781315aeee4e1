# Each robot rides beside a moving cart for 4 s, one at a time.
name: moving-platform
horizon: 50
robots:
  a: {radius: 0.3, start: {x: 0, y: 3, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 4, y: -3, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 12, y: 3, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  cart: {circle: {center: [0, 0], radius: 0.6}, path: [[0, 0, 0], [50, 18, 0]]}
spec: >
  all(eventually[0,44] always[0,4] cart)
  and always count(cart) <= 1
