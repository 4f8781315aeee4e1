"""Messages and bags made without ROS, and checks of a replay that share no code with the planner."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from stl_planner.execution.messages import set_header, set_pose
from stl_planner.geometry.measurement import seconds_of
from stl_planner.io.bag import ROLES, named_errors, open_bag
from stl_planner.io.bag_topics import assign_topics
from stl_planner.io.recording import blank, recording

ERRAND = """
name: errand
robot: {model: unicycle, radius: 0.2, limits: {v: [-1, 1], omega: [-1.5, 1.5]}}
regions:
  shelf: {circle: {center: [3, 0], radius: 0.6}}
  crate: {circle: {center: [1.5, 1.2], radius: 0.5}}
spec: eventually[0,8] shelf and always not crate
"""
TOUR = """
name: tour
robot: {model: unicycle, radius: 0.22, limits: {v: [-0.3, 0.6], omega: [-1.5, 1.5]}}
regions:
  corner: {circle: {center: [19.1, 10.9], radius: 0.8}}
  pillar: {circle: {center: [14, 9], radius: 1}}
spec: eventually[0,DEADLINE] corner and always not pillar
"""
"""For the public bag, whose robot enters the corner after 46 s."""


def filled(kind, **fields):
    message = blank(kind)
    for name, value in fields.items():
        assert hasattr(message, name)
        setattr(message, name, value)
    return message


def odometry(stamp, x, y=0.0, yaw=0.0, speed=0.0, frame="map"):
    message = blank("nav_msgs/msg/Odometry")
    set_header(message.header, frame, stamp)
    set_pose(message.pose.pose, x, y, yaw)
    message.twist.twist.linear.x = speed
    return message


def transform(parent, child, x):
    message = filled("geometry_msgs/msg/TransformStamped", child_frame_id=child)
    message.header.frame_id, message.transform.translation.x, message.transform.rotation.w = parent, x, 1.0
    return message


def matrix(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    """A homogeneous transform."""
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix(), (x, y, z)
    return result


def set_matrix(position, orientation, homogeneous):
    position.x, position.y, position.z = homogeneous[:3, 3].tolist()
    quaternion = Rotation.from_matrix(homogeneous[:3, :3]).as_quat()
    orientation.x, orientation.y, orientation.z, orientation.w = quaternion.tolist()


def link(parent, child, homogeneous, stamp=0.0):
    message = filled("geometry_msgs/msg/TransformStamped", child_frame_id=child)
    set_header(message.header, parent, stamp)
    set_matrix(message.transform.translation, message.transform.rotation, homogeneous)
    return message


def transforms(*links):
    return filled("tf2_msgs/msg/TFMessage", transforms=list(links))


def located(kind, stamp, frame, homogeneous):
    """An Odometry, a PoseStamped or a PoseWithCovarianceStamped."""
    message = blank(kind)
    set_header(message.header, frame, stamp)
    pose = getattr(message.pose, "pose", message.pose)
    set_matrix(pose.position, pose.orientation, homogeneous)
    return message


def text(data):
    return filled("std_msgs/msg/String", data=data)


def region(name, shape, *points, radius=0.0):
    points = [filled("geometry_msgs/msg/Point", x=float(x), y=float(y)) for x, y in points]
    return filled("stl_planner/msg/Region", name=name, shape=shape, points=points, radius=radius)


def spec(formula, name="one", **fields):
    return filled("stl_planner/msg/Spec", id=name, formula=formula, **fields)


def grid(cells, frame="map", resolution=0.1):
    """Its lower-left corner is at (-2, -2)."""
    message = filled("nav_msgs/msg/OccupancyGrid", data=np.array(cells, dtype=np.int8).ravel())
    message.header.frame_id, message.info.resolution = frame, resolution
    message.info.height, message.info.width = np.shape(cells)
    set_pose(message.info.origin, -2, -2, 0)
    return message


def straight_drive(seconds=9.0, speed=0.5, rate=4, frame="map"):
    """(log time, topic, message) along the x axis. Stamps count from 100 s, and the log from 5000 s."""
    times = np.arange(round(seconds * rate) + 1) / rate
    return [(5000 + t, "odom", odometry(100 + t, speed * t, speed=speed, frame=frame)) for t in times]


def record(path, entries, storage=None):
    with recording(path, storage) as recorder:
        for seconds, topic, message in sorted(entries, key=lambda entry: entry[0]):
            recorder.write(topic, message, seconds)
    return path


def poses_by_tf(bag):
    """The stamps and places of the robot in `map`, from the newest transform at each odometry message."""
    link, rows = None, []
    for role, _, message in read_bag(bag, roles=("odom", "tf")):
        if role == "tf":
            link = next((t.transform for t in message.transforms if t.header.frame_id == "map"), link)
        elif link is not None:
            place, turn = message.pose.pose.position, 2 * math.atan2(link.rotation.z, link.rotation.w)
            moved = complex(place.x, place.y) * np.exp(1j * turn) + complex(
                link.translation.x, link.translation.y
            )
            rows.append((seconds_of(message.header.stamp), moved))
    return np.real(rows)[:, 0], np.array(rows)[:, 1]


def check_tour(bag, plans, mission, deadline):
    """Each plan for the public bag starts where /tf puts the robot, and does what is left."""
    firsts = np.array([complex(plan.trace.states["x"][0], plan.trace.states["y"][0]) for plan in plans])
    misses = np.abs(firsts - np.interp([plan.stamp for plan in plans], *poses_by_tf(bag)))
    # A correction reaches /tf and /amcl_pose at slightly different moments.
    assert np.median(misses) < 0.01
    assert misses.max() < 0.15
    check_plans(plans, mission, "corner", deadline, "pillar", until=46)


def check_plans(plans, mission, goal, deadline, obstacle, until):
    """The first plan starts with the mission. The robot itself reaches the goal at `until`."""
    for plan in plans:
        table, times = plan.trace.table(plan.robot), plan.stamp - plans[0].stamp + plan.trace.times
        wanted, avoided = mission.regions[goal] if times[0] < until else None, mission.regions[obstacle]
        _check_plan(times, table[:, :3], table[:, 3:], wanted, deadline, avoided, mission.robot.radius)


def _check_plan(times, states, inputs, goal, deadline, obstacle, radius):
    """Integrates a unicycle's inputs finely. `goal` and `obstacle` are circles; times are the mission's."""
    (x, y, theta), has_arrived = states[0], goal is None
    for index, (speed, turn) in enumerate(inputs[:-1]):
        part = (times[index + 1] - times[index]) / 20
        for _ in range(20):
            heading = theta + turn * part / 2
            x, y = x + speed * part * math.cos(heading), y + speed * part * math.sin(heading)
            theta += turn * part
            assert math.dist((x, y), obstacle.center) >= obstacle.radius + radius - 1e-3
        assert math.dist((x, y), states[index + 1][:2]) < 1e-3
        if not has_arrived and times[index + 1] <= deadline + 1e-3:
            has_arrived = math.dist((x, y), goal.center) <= goal.radius + 1e-3
    assert has_arrived


def read_bag(path, topics=None, roles=ROLES):
    """The messages of `roles` in log order, on the topics that `assign_topics` gives. Raises TraceError."""
    with open_bag(path) as bag:
        with named_errors(path):
            found = assign_topics(bag.topics, topics or {}, roles)
        yield from bag.messages({topic: role for role, topic in found.items()})
