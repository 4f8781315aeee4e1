# Whoever takes a sample goes to the wash within 12 s, which holds one robot.
name: pick-and-wash
horizon: 60
robots:
  a: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 0, y: 2, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 0, y: 4, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  s1: {circle: {center: [6, -2], radius: 0.5}}
  s2: {circle: {center: [8, 2], radius: 0.5}}
  s3: {circle: {center: [6, 6], radius: 0.5}}
  wash: {circle: {center: [3, 2], radius: 0.4}}
spec: >
  any(eventually[0,20] s1)
  and any(eventually[0,20] s2)
  and any(eventually[0,20] s3)
  and all(always ((s1 or s2 or s3) -> eventually[0,12] wash))
  and always count(wash) <= 1
