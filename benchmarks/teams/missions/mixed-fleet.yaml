# A car, a unicycle and a double integrator share visits, and two of them meet.
name: mixed-fleet
horizon: 50
robots:
  truck: {model: car, wheelbase: 1.2, radius: 0.7, start: {x: 0, y: 0, theta: 0}, limits: {v: [-1, 2], steer: [-0.6, 0.6]}}
  rover: {radius: 0.3, start: {x: 0, y: 4, theta: 0}, limits: {v: [0, 1], omega: [-1.5, 1.5]}, rate_limits: {v: 0.5, omega: 2}}
  drone: {model: double_integrator, radius: 0.25, start: {x: 0, y: -4}, limits: {vx: [-1.5, 1.5], vy: [-1.5, 1.5], ax: [-1, 1], ay: [-1, 1]}}
regions:
  field: {circle: {center: [14, 6], radius: 1}}
  barn: {circle: {center: [14, -6], radius: 1}}
  well: {circle: {center: [5, 8], radius: 0.6}}
  gate: {circle: {center: [20, 0], radius: 1}}
  wall: {circle: {center: [8, 0], radius: 2}}
spec: >
  any(eventually[0,20] field)
  and any(eventually[0,20] barn)
  and any(eventually[0,20] well)
  and eventually[0,25] gate(truck)
  and eventually[25,45] always[0,3] distance(truck, drone) <= 1.6
  and all(always not wall)
