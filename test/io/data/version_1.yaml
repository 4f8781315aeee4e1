# Every key of version 1. Files like this one must open for ever, so it is never edited.
version: 1
name: inspection
frame: site
dt: 0.5
horizon: 60
lookahead: 30
safety: continuous
map: {file: room.yaml, unknown: free}
keepout: room.yaml
robot:
  model: unicycle
  integrator: exact
  radius: 0.22
  start: {x: 2, y: 3, theta: 0.5}
  limits: {v: [0, 1], omega: [-1, 1]}
regions:
  dock: {circle: {center: [1, 2], radius: 0.5}}
  shelf: {box: {x: [7, 8], y: [8, 9]}}
  lab: {polygon: [[3, 3], [6, 3], [6, 4], [4, 4], [4, 6], [3, 6]]}
predicates:
  slow: abs(v) <= 0.2
cost:
  robustness: 10
  weights: {theta: 0.01}
  R: [[0.1, 0], [0, 1]]
spec: >
  eventually[0,30] always[0,5] shelf
  and always (lab -> slow)
  and eventually[45,60] dock
