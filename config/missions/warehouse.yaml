# Three robots share four picks, take turns in the aisle, hand a parcel over, and dock.
version: 1
name: warehouse
dt: 0.5
horizon: 60
robots:
  ada: &carrier
    model: unicycle
    radius: 0.25
    start: {x: 1, y: 2, theta: 0}
    limits: {v: [0, 0.9], omega: [-1.5, 1.5]}
    rate_limits: {v: 0.6, omega: 2}
  ben: {<<: *carrier, start: {x: 1, y: 4, theta: 0}}
  cleo: {<<: *carrier, start: {x: 1, y: 6, theta: 0}}
regions:
  floor: {box: {x: [0, 11], y: [0, 8]}}
  dock: {box: {x: [0.3, 1.7], y: [1.2, 6.8]}}
  south_rack: {box: {x: [3.5, 7.5], y: [2.3, 3.3]}}
  north_rack: {box: {x: [3.5, 7.5], y: [4.7, 5.7]}}
  aisle: {box: {x: [3.5, 7.5], y: [3.3, 4.7]}}
  bolts: {circle: {center: [4.5, 4], radius: 0.45}}
  nuts: {circle: {center: [6.5, 4], radius: 0.45}}
  paint: {circle: {center: [6, 6.5], radius: 0.45}}
  cable: {circle: {center: [5, 1.5], radius: 0.45}}
  packing: {circle: {center: [9.3, 4], radius: 0.9}}
spec: >
  any(eventually[0,40] always[0,2] bolts) and any(eventually[0,40] always[0,2] nuts)
  and any(eventually[0,40] always[0,2] paint) and any(eventually[0,40] always[0,2] cable)
  and always count(aisle) <= 1
  and eventually[0,42] always[0,2] (packing(ada) and distance(ada, ben) <= 1.2)
  and all(always (floor and not south_rack and not north_rack))
  and eventually[55,60] all(dock)
