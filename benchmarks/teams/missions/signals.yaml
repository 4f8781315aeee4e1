# The door is open and the battery of a is low, so a charges while another robot delivers.
name: signals
horizon: 40
signals: {open: true, alarm: false, battery_a: 0.1}
robots:
  a: {radius: 0.3, start: {x: 4, y: 4, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
  b: {radius: 0.3, start: {x: 1, y: 1, theta: 0}, limits: {x: [0, 12], y: [0, 8], v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  door: {box: {x: [5.8, 6.2], y: [3.5, 4.5]}}
  desk: {circle: {center: [10, 5], radius: 0.5}}
  charger: {circle: {center: [1, 7], radius: 0.5}}
  wall_south: {box: {x: [5.9, 6.1], y: [-1, 3.55]}}
  wall_north: {box: {x: [5.9, 6.1], y: [4.45, 9]}}
spec: >
  any(eventually[0,25] always[0,10] desk)
  and all(always (door -> open))
  and always (battery_a < 0.2 -> eventually[0,10] charger(a))
  and always (alarm -> eventually[0,20] all(x <= 5))
  and all(always not (wall_south or wall_north))
