# Only the fast robot can make the far deadline, though the slow one is nearer to it. Only the small one fits
# the hatch.
name: fast-and-slow
horizon: 40
robots:
  slow: {radius: 0.2, start: {x: 4, y: 0, theta: 0}, limits: {v: [0, 0.4], omega: [-1.5, 1.5]}}
  fast: {radius: 0.5, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 2], omega: [-1.5, 1.5]}}
regions:
  far: {circle: {center: [16, 0], radius: 0.5}}
  closet: {circle: {center: [4, 5], radius: 0.3}}
  wall_left: {box: {x: [2.8, 3.65], y: [3, 6.2]}}
  wall_right: {box: {x: [4.35, 5.2], y: [3, 6.2]}}
  wall_back: {box: {x: [2.8, 5.2], y: [5.8, 6.2]}}
spec: >
  any(eventually[0,11] far)
  and any(eventually[0,25] closet)
  and all(always not (wall_left or wall_right or wall_back))
