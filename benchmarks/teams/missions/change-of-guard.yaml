# The dock is never unattended, and both robots have an errand.
name: change-of-guard
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 6, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  dock: {box: {x: [-1, 1], y: [-1, 1]}}
  charger: {circle: {center: [-5, 3], radius: 0.5}}
  office: {circle: {center: [7, 4], radius: 0.5}}
spec: >
  always any(dock)
  and eventually[0,50] always[0,5] charger(a)
  and eventually[0,50] always[0,3] office(b)
