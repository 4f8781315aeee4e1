# A scout goes out of the base's range, so another robot must stand between them.
name: radio-link
horizon: 50
robots:
  scout: {radius: 0.3, start: {x: 1, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  repeater: {radius: 0.3, start: {x: 0, y: 1.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  site: {circle: {center: [11, 3], radius: 0.5}}
  base: {circle: {center: [0, 0], radius: 2}}
spec: >
  eventually[0,25] always[0,3] site(scout)
  and always (norm(repeater.x, repeater.y) <= 6.5 and distance(scout, repeater) <= 6.5)
  and all(eventually[40,50] base)
