version: 1
name: errand
dt: 0.5
horizon: 8
robot:
  model: unicycle
  radius: 0.2
  start: {x: 0, y: 0, theta: 0}
  limits: {v: [0, 1], omega: [-1.5, 1.5]}
regions:
  dock: {circle: {center: [0, 0], radius: 0.5}}
  shelf: {box: {x: [2.5, 3.5], y: [0, 1]}}
  lab: {polygon: [[1.2, -1.2], [2.2, -1.2], [1.7, -0.2]]}
predicates:
  aisle: abs(y) <= 1.5
cost:
  robustness: 10
  weights: {v: 0.1, omega: 0.1}
spec: >
  dock
  and eventually[0,7] always[0,1] shelf
  and always (aisle and not lab)
