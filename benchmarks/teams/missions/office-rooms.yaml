# Three robots swap rooms of the office, and one of them calls at the printer.
name: office-rooms
horizon: 60
map: ../../../config/maps/office.yaml
robots:
  a: {radius: 0.22, start: {x: 2, y: 1.2, theta: 1.57}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.22, start: {x: 8, y: 4.6, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.22, start: {x: 3, y: 5.2, theta: -1.57}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  lab: {circle: {center: [8.5, 5.5], radius: 0.4}}
  lounge: {circle: {center: [2.5, 5.2], radius: 0.4}}
  store: {circle: {center: [2, 1.2], radius: 0.4}}
  printer: {circle: {center: [6.4, 1.2], radius: 0.4}}
spec: >
  eventually[0,55] always lab(a)
  and eventually[0,55] always lounge(b)
  and eventually[0,55] always store(c)
  and any(eventually[0,30] always[0,3] printer)
