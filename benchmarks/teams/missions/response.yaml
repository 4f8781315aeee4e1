# Whenever the inspector is at a machine, the cleaner comes there within 12 s.
name: response
horizon: 60
robots:
  inspector: {radius: 0.3, start: {x: 0, y: 0, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
  cleaner: {radius: 0.3, start: {x: 0, y: -3, theta: 0}, limits: {v: [0, 0.7], omega: [-1.5, 1.5]}}
regions:
  lathe: {circle: {center: [6, 2], radius: 0.6}}
  press: {circle: {center: [11, -2], radius: 0.6}}
spec: >
  eventually[0,20] always[0,2] lathe(inspector)
  and eventually[0,40] always[0,2] press(inspector)
  and always (lathe(inspector) -> eventually[0,12] lathe(cleaner))
  and always (press(inspector) -> eventually[0,12] press(cleaner))
