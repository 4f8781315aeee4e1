# Three robots cross a tram line between trams.
name: tram-crossing
horizon: 45
robots:
  a: {radius: 0.3, start: {x: 0, y: -2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 10, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  tram: {box: {x: [4, 6], y: [-14, -8]}, path: [[0, 0, 0], [12, 0, 22]], period: 12}
  goal_a: {circle: {center: [10, 2], radius: 0.5}}
  goal_b: {circle: {center: [10, -2], radius: 0.5}}
  goal_c: {circle: {center: [0, 0], radius: 0.5}}
spec: >
  eventually[0,35] always goal_a(a)
  and eventually[0,35] always goal_b(b)
  and eventually[0,35] always goal_c(c)
  and all(always not tram)
