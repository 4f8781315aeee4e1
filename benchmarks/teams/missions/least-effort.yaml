# Four robots swap corners round a pillar, with a cost on their inputs.
name: least-effort
horizon: 30
cost: {robustness: 5, weights: {v: 1, omega: 0.5}}
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0.79}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 8, y: 8, theta: -2.36}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 8, y: 0, theta: 2.36}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: 0, y: 8, theta: -0.79}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  sw: {circle: {center: [0, 0], radius: 0.5}}
  ne: {circle: {center: [8, 8], radius: 0.5}}
  se: {circle: {center: [8, 0], radius: 0.5}}
  nw: {circle: {center: [0, 8], radius: 0.5}}
  wall: {circle: {center: [4, 4], radius: 1}}
spec: >
  eventually[0,30] ne(a)
  and eventually[0,30] sw(b)
  and eventually[0,30] nw(c)
  and eventually[0,30] se(d)
  and all(always not wall)
