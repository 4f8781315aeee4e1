# Two robots fetch a part each, meet anywhere for 5 s, and go home.
name: rendezvous
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 12, y: 6, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  part_a: {circle: {center: [2, 5], radius: 0.5}}
  part_b: {circle: {center: [10, 0], radius: 0.5}}
  home_a: {circle: {center: [0, 0], radius: 0.5}}
  home_b: {circle: {center: [12, 6], radius: 0.5}}
  wall: {box: {x: [5.5, 6.5], y: [1, 5]}}
spec: >
  eventually[0,12] part_a(a)
  and eventually[0,12] part_b(b)
  and eventually[15,35] always[0,5] distance(a, b) <= 1
  and eventually[0,58] always home_a(a)
  and eventually[0,58] always home_b(b)
  and all(always not wall)
