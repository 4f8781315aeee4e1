# No corner goes unseen for over 16 s. One robot alone is too slow for that.
name: patrol-shared
horizon: 70
robots:
  a: {radius: 0.3, start: {x: 1, y: 1, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 7, y: 7, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  sw: {circle: {center: [0, 0], radius: 0.8}}
  se: {circle: {center: [7, 0], radius: 0.8}}
  ne: {circle: {center: [7, 7], radius: 0.8}}
  nw: {circle: {center: [0, 7], radius: 0.8}}
  wall: {box: {x: [2, 5], y: [2, 5]}}
spec: >
  always eventually[0,16] any(sw)
  and always eventually[0,16] any(se)
  and always eventually[0,16] any(ne)
  and always eventually[0,16] any(nw)
  and all(always not wall)
