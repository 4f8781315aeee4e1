# An office courier that is told when the post is loaded, when the door is open, and when it is called.
version: 1
name: on-call
horizon: 70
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
  door: {box: {x: [7.0, 8.6], y: [3.9, 4.3]}}
  printer: {circle: {center: [6.3, 1.2], radius: 0.5}}
signals: {loaded: false, open: false, called: false}
spec: >
  eventually[0,15] (mailroom and (mailroom until[0,15] (loaded and eventually[0,35] office)))
  and always (door implies open)
  and always (called implies eventually[0,25] dock)
preferences:
  - eventually[0,65] printer
  - eventually[0,10] office
# Only the simulator reads this. On a robot, publish signals/loaded, signals/open and signals/called.
simulation:
  signals:
    loaded: [[12, true]]
    open: [[35, true]]
    called: [[44.1, true], [44.3, false]]
