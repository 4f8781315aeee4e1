# Three robots keep a post manned, and each charges for 6 s on the one charger.
name: guard-rota
horizon: 80
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 3, y: 2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 3, y: -2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  post: {circle: {center: [0, 0], radius: 1}}
  charger: {circle: {center: [7, 0], radius: 0.3}}
spec: >
  always any(post)
  and all(eventually[0,70] always[0,6] charger)
