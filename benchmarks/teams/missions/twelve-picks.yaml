# Three robots share twelve picks between racks, and come home.
name: twelve-picks
horizon: 70
robots:
  a: {radius: 0.3, start: {x: 0, y: -1.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 0, y: 1.5, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  pick1: {circle: {center: [3, -4], radius: 0.4}}
  pick2: {circle: {center: [3, 0], radius: 0.4}}
  pick3: {circle: {center: [3, 4], radius: 0.4}}
  pick4: {circle: {center: [7, -4], radius: 0.4}}
  pick5: {circle: {center: [7, 0], radius: 0.4}}
  pick6: {circle: {center: [7, 4], radius: 0.4}}
  pick7: {circle: {center: [11, -4], radius: 0.4}}
  pick8: {circle: {center: [11, 0], radius: 0.4}}
  pick9: {circle: {center: [11, 4], radius: 0.4}}
  pick10: {circle: {center: [15, -4], radius: 0.4}}
  pick11: {circle: {center: [15, 0], radius: 0.4}}
  pick12: {circle: {center: [15, 4], radius: 0.4}}
  home: {box: {x: [-1, 1], y: [-2.5, 2.5]}}
  rack_south: {box: {x: [2, 13], y: [-2.6, -1.4]}}
  rack_north: {box: {x: [2, 13], y: [1.4, 2.6]}}
spec: >
  any(eventually[0,36] always[0,2] pick1)
  and any(eventually[0,36] always[0,2] pick2)
  and any(eventually[0,36] always[0,2] pick3)
  and any(eventually[0,36] always[0,2] pick4)
  and any(eventually[0,36] always[0,2] pick5)
  and any(eventually[0,36] always[0,2] pick6)
  and any(eventually[0,36] always[0,2] pick7)
  and any(eventually[0,36] always[0,2] pick8)
  and any(eventually[0,36] always[0,2] pick9)
  and any(eventually[0,36] always[0,2] pick10)
  and any(eventually[0,36] always[0,2] pick11)
  and any(eventually[0,36] always[0,2] pick12)
  and all(eventually[45,68] always home)
  and all(always not (rack_south or rack_north))
