# Four robots share six picks in the depot's aisles, and return.
name: depot-picks
horizon: 120
map: {file: ../../../../shared/maps/depot.yaml, unknown: free}
robots:
  a: {radius: 0.25, start: {x: 2, y: 5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
  b: {radius: 0.25, start: {x: 2, y: 6.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
  c: {radius: 0.25, start: {x: 2, y: 8, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
  d: {radius: 0.25, start: {x: 2, y: 9.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
regions:
  pick1: {circle: {center: [16.8, 5.5], radius: 0.3}}
  pick2: {circle: {center: [19.8, 3.2], radius: 0.3}}
  pick3: {circle: {center: [25, 3.2], radius: 0.3}}
  pick4: {circle: {center: [25, 5.5], radius: 0.3}}
  pick5: {circle: {center: [19, 11.8], radius: 0.3}}
  pick6: {circle: {center: [28.5, 13], radius: 0.3}}
  home: {box: {x: [1, 3.5], y: [4, 10.5]}}
spec: >
  any(eventually[0,65] always[0,3] pick1)
  and any(eventually[0,65] always[0,3] pick2)
  and any(eventually[0,65] always[0,3] pick3)
  and any(eventually[0,65] always[0,3] pick4)
  and any(eventually[0,65] always[0,3] pick5)
  and any(eventually[0,65] always[0,3] pick6)
  and all(eventually[80,118] always home)
