# Any three of five robots lift a load together, and two other places are visited.
name: quorum
horizon: 40
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 3, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 0, y: 6, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  d: {radius: 0.3, start: {x: 12, y: 0, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  e: {radius: 0.3, start: {x: 12, y: 6, theta: 3.14}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  zone: {circle: {center: [6, 3], radius: 0.9}}
  north: {circle: {center: [6, 10], radius: 0.5}}
  south: {circle: {center: [6, -4], radius: 0.5}}
spec: >
  eventually[0,15] always[0,4] count(zone) >= 3
  and any(eventually[0,12] north)
  and any(eventually[0,12] south)
