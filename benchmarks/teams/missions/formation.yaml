# Three holonomic robots form a line abreast, and hold it while they cross a field.
name: formation
horizon: 40
robots:
  a: {model: double_integrator, radius: 0.25, start: {x: 0, y: 0}, limits: {vx: [-1.5, 1.5], vy: [-1.5, 1.5], ax: [-1, 1], ay: [-1, 1]}}
  b: {model: double_integrator, radius: 0.25, start: {x: -2, y: 3}, limits: {vx: [-1.5, 1.5], vy: [-1.5, 1.5], ax: [-1, 1], ay: [-1, 1]}}
  c: {model: double_integrator, radius: 0.25, start: {x: 1, y: -4}, limits: {vx: [-1.5, 1.5], vy: [-1.5, 1.5], ax: [-1, 1], ay: [-1, 1]}}
regions:
  far: {circle: {center: [14, 0], radius: 0.6}}
  near: {circle: {center: [2, 0], radius: 0.6}}
spec: >
  always[8,10] near(a)
  and eventually[0,30] far(a)
  and always[10,30] (abs(b.x - a.x) <= 0.3 and abs(b.y - a.y - 1.5) <= 0.3)
  and always[10,30] (abs(c.x - a.x) <= 0.3 and abs(c.y - a.y + 1.5) <= 0.3)
