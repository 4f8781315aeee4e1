"""One drive, and the text that each of robots' tools makes of it."""

import math
from typing import NamedTuple

import numpy as np

START = 1_700_000_000_123_456_789
"""Nanoseconds since 1970, more digits than a float holds."""
SPEED, TURN_RATE = 0.4, 0.5
COVARIANCE = [0.01] + [0.0] * 35


class Sample(NamedTuple):
    t: float
    x: float
    y: float
    theta: float

    @property
    def ns(self):
        return START + round(self.t * 1e9)

    @property
    def stamp(self):
        return list(divmod(self.ns, 10**9))

    @property
    def seconds(self):
        return "{}.{:09d}".format(*self.stamp)

    @property
    def position(self):
        return [self.x, self.y, 0.0]

    @property
    def xyzw(self):
        return [0.0, 0.0, math.sin(self.theta / 2), math.cos(self.theta / 2)]

    @property
    def wxyz(self):
        return [self.xyzw[3], *self.xyzw[:3]]

    @property
    def pose(self):
        return self.position + self.xyzw

    @property
    def velocity(self):
        return [SPEED * math.cos(self.theta), SPEED * math.sin(self.theta), 0.0]

    def seen_from(self, x, y, yaw):
        moved = complex(self.x - x, self.y - y) * np.exp(-1j * yaw)
        return Sample(self.t, float(moved.real), float(moved.imag), self.theta - yaw)


def _arc(t):
    theta, radius = 1 + TURN_RATE * t, SPEED / TURN_RATE
    return Sample(t, 2 + radius * math.sin(theta), 3 - radius * math.cos(theta), theta)


DRIVE = [_arc(step / 10) for step in range(81)]
"""An arc whose heading passes π."""
TWIST = [SPEED, 0.0, 0.0, 0.0, 0.0, TURN_RATE]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def text_of(header, row, delimiter=",", drive=DRIVE):
    return header + "\n" * bool(header) + joined(map(row, drive), delimiter)


def fields(prefix, names):
    return [prefix + name for name in names]


POSE_FIELDS = fields("position.", "xyz") + fields("orientation.", "xyzw")
TWIST_FIELDS = fields("linear.", "xyz") + fields("angular.", "xyz")
TRANSFORM_FIELDS = fields("translation.", "xyz") + fields("rotation.", "xyzw")
_HEADER_FIELDS = fields("header.", ["seq", "stamp", "frame_id"])
_COVARIANCE_FIELDS = fields("covariance", map(str, range(36)))
_MESSAGES = {
    "PoseStamped": (fields("pose.", POSE_FIELDS), lambda s, _: s.pose),
    "PoseWithCovarianceStamped": (
        fields("pose.pose.", POSE_FIELDS) + fields("pose.", _COVARIANCE_FIELDS),
        lambda s, covariance: s.pose + covariance,
    ),
    "Odometry": (
        [
            "child_frame_id",
            *fields("pose.pose.", POSE_FIELDS),
            *fields("pose.", _COVARIANCE_FIELDS),
            *fields("twist.twist.", TWIST_FIELDS),
            *fields("twist.", _COVARIANCE_FIELDS),
        ],
        lambda s, covariance: ["base_link", *s.pose, *covariance, *TWIST, *covariance],
    ),
}
MESSAGES = list(_MESSAGES)


def arrival(sample):
    """A message arrives up to 30 ms after its stamp."""
    return sample.ns + round(15e6 * (1 + math.sin(70 * sample.t)))


def rostopic(message, frame="map"):
    names, values = _MESSAGES[message]
    header = ",".join(["%time", *fields("field.", _HEADER_FIELDS + names)])
    return text_of(header, lambda s: [arrival(s), 7, s.ns, frame, *values(s, COVARIANCE)])


def ros2_echo(message, frame="map", covariance=COVARIANCE):
    return text_of("", lambda s: [*s.stamp, frame, *_MESSAGES[message][1](s, covariance)])


ODOM_IN_MAP = (1.0, -2.0, 0.7)


def transforms(sample):
    """The TFMessages of one instant, each a list of (parent, child, pose)."""
    base = ("odom", "base_footprint", sample.seen_from(*ODOM_IN_MAP).pose)
    wheels = [("base_link", f"{side}_wheel", Sample(0, 0, 0.1, sample.t).pose) for side in ("left", "right")]
    correction = [("map", "odom", Sample(0, *ODOM_IN_MAP).pose)]
    return [[base], wheels] + [correction] * (sample.t % 1 == 0.5)


def rostopic_tf():
    names = [*_HEADER_FIELDS, "child_frame_id", *fields("transform.", TRANSFORM_FIELDS)]
    rows = [
        [arrival(s), *(cell for parent, child, pose in message for cell in (0, s.ns, parent, child, *pose))]
        for s in DRIVE
        for message in transforms(s)
    ]
    return joined([["%time", *fields("field.transforms0.", names)], *rows])


def ros2_echo_tf():
    return joined(
        [cell for parent, child, pose in message for cell in (*s.stamp, parent, child, *pose)]
        for s in DRIVE
        for message in transforms(s)
    )


def plotjuggler(topics):
    """Each topic is a function from a sample to its fields by name, and has rows of its own."""
    messages = [
        (arrival(s) / 1e9 + 1e-3 * index, {f"{topic}/{name}".replace(".", "/"): v for name, v in row.items()})
        for s in DRIVE
        for index, (topic, values) in enumerate(topics.items())
        if (row := values(s))
    ]
    names = sorted({name for _, message in messages for name in message})
    rows = [[f"{time:.6f}", *(message.get(name, "") for name in names)] for time, message in messages]
    return joined([["__time", *names], *rows])


def named(names, values):
    return dict(zip(names, values, strict=True))


def pose_stamped(sample):
    names = ["header.stamp.sec", "header.stamp.nanosec", *fields("pose.", POSE_FIELDS)]
    return named(names, sample.stamp + sample.pose)


def odometry(sample):
    names = fields("pose.pose.", POSE_FIELDS) + fields("twist.twist.", TWIST_FIELDS)
    angles = {"yaw": sample.theta, "yaw_deg": math.degrees(sample.theta), "roll": 0}
    return {
        "header.stamp": f"{sample.ns / 1e9:.9f}",
        "pose.covariance.[0;0]": 0.01,
        **named(names, sample.pose + TWIST),
        **{f"pose.pose.orientation.{name}": angle for name, angle in angles.items()},
    }


def tf_series(sample):
    return {
        f"{parent}.{child}.{name}": value
        for message in transforms(sample)
        for parent, child, pose in message
        for name, value in {"header.stamp": sample.seconds, **named(TRANSFORM_FIELDS, pose)}.items()
    }
