# A parcel passes from a to b to c, each of which keeps to its own part of the hall.
name: relay
horizon: 50
robots:
  a: {radius: 0.3, start: {x: 1, y: 0, theta: 0}, limits: {x: [0, 6], y: [-3, 3], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 9, y: 2, theta: 0}, limits: {x: [6, 12], y: [-3, 3], v: [0, 1], omega: [-1.5, 1.5]}}
  c: {radius: 0.3, start: {x: 16, y: -2, theta: 3.14}, limits: {x: [12, 18], y: [-3, 3], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  source: {circle: {center: [1, 2.3], radius: 0.5}}
  sink: {circle: {center: [17, 2], radius: 0.5}}
spec: >
  eventually[0,8] (source(a) and eventually[0,10] (always[0,2] distance(a, b) <= 1
    and eventually[2,14] (always[0,2] distance(b, c) <= 1 and eventually[2,12] sink(c))))
