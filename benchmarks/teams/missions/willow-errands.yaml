# Three robots share three far errands in an office of 57 by 61 m, and two of them meet afterwards.
name: willow-errands
horizon: 260
dt: 1
map: ../../../../shared/maps/willow.yaml
robots:
  a: {radius: 0.2, start: {x: 22.45, y: 25.25, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.2, start: {x: 15.6, y: 50.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.2, start: {x: 34.55, y: 4.05, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  east: {circle: {center: [53.55, 39.75], radius: 0.4}}
  hall: {circle: {center: [42, 40], radius: 0.6}}
  west: {circle: {center: [7, 25], radius: 0.6}}
spec: >
  any(eventually[0,120] always[0,5] east)
  and any(eventually[0,120] always[0,5] hall)
  and any(eventually[0,120] always[0,5] west)
  and eventually[150,250] always[0,5] distance(a, c) <= 1.5
