# Three robots end in adjacent docks, facing out.
name: docking-headings
horizon: 40
predicates:
  facing_out: abs(wrap(theta - pi)) <= 0.15
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
  b: {radius: 0.3, start: {x: 0, y: 2, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
  c: {radius: 0.3, start: {x: 0, y: 4, theta: 0}, limits: {v: [-0.5, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
regions:
  dock1: {circle: {center: [8, 3], radius: 0.15}}
  dock2: {circle: {center: [8, 2], radius: 0.15}}
  dock3: {circle: {center: [8, 1], radius: 0.15}}
  wall: {box: {x: [8.6, 9], y: [-2, 6]}}
spec: >
  eventually[0,35] always (dock1(a) and facing_out(a))
  and eventually[0,35] always (dock2(b) and facing_out(b))
  and eventually[0,35] always (dock3(c) and facing_out(c))
  and all(always not wall)
