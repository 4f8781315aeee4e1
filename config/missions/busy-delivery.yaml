# The office delivery among things that are not on the map: a box in the corridor, and a person who crosses it.
version: 1
name: busy-delivery
dt: 0.5
horizon: 60
map: ../maps/office.yaml
robot:
  model: unicycle
  radius: 0.2
  start: {x: 1.5, y: 1.1, theta: 1.57}
  limits: {v: [0, 0.9], omega: [-1.5, 1.5]}
  rate_limits: {v: 0.5, omega: 2}
regions:
  dock: {circle: {center: [1.5, 1.1], radius: 0.5}}
  mailroom: {box: {x: [1.7, 2.9], y: [4.8, 5.9]}}
  office: {circle: {center: [8.2, 5.5], radius: 0.6}}
  crossing: {box: {x: [4.2, 5.8], y: [2.4, 4.0]}}
predicates:
  slow: abs(v) <= 0.5
spec: >
  eventually[0,15] always[0,4] mailroom
  and (not office) until[0,20] mailroom
  and eventually[0,40] always[0,2] office
  and always (crossing -> slow)
  and eventually[55,60] dock
# Only the simulator reads this. The robot learns of it through its laser.
simulation:
  laser: {rays: 360, range: 8, noise: 0.01}
  obstacles:
    box: {box: {x: [3.7, 4.3], y: [3.15, 3.75]}}
  people:
    colleague:
      radius: 0.25
      path: [[18.5, 9.2, 4.7], [20.5, 7.8, 4.6], [21.5, 7.5, 3.9], [23.5, 6.4, 2.6], [25.5, 6.3, 1.0],
             [32, 6.3, 1.0], [34, 6.4, 2.6], [35.5, 7.4, 3.2], [38, 9.3, 3.2]]
