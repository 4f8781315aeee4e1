# Three robots share four shelves of the bookstore, and two meet at the till.
name: bookstore
horizon: 130
map: ../../../../shared/maps/bookstore.yaml
robots:
  a: {radius: 0.22, start: {x: -2.77, y: 5.03, theta: 0}, limits: {v: [0, 0.5], omega: [-1, 1]}}
  b: {radius: 0.22, start: {x: -1.87, y: 5.03, theta: 0}, limits: {v: [0, 0.5], omega: [-1, 1]}}
  c: {radius: 0.22, start: {x: -0.97, y: 5.03, theta: 0}, limits: {v: [0, 0.5], omega: [-1, 1]}}
regions:
  s1: {circle: {center: [6.43, -5.58], radius: 0.4}}
  s2: {circle: {center: [-5.68, -5.48], radius: 0.4}}
  s3: {circle: {center: [6.43, 0.43], radius: 0.4}}
  s4: {circle: {center: [0.2, -3], radius: 0.4}}
  till: {circle: {center: [-1.5, 5.2], radius: 1}}
spec: >
  any(eventually[0,70] always[0,4] s1)
  and any(eventually[0,70] always[0,4] s2)
  and any(eventually[0,70] always[0,4] s3)
  and any(eventually[0,70] always[0,4] s4)
  and eventually[90,125] always[0,3] count(till) >= 2
