"""A planar laser among discs and line segments. Points are complex."""

import math

import numpy as np

from stl_planner.geometry.pose import Pose
from stl_planner.perception.scan import Scan


def box(left, right, bottom, top):
    """The four sides, as segments."""
    corners = [complex(left, bottom), complex(right, bottom), complex(right, top), complex(left, top)]
    return list(zip(corners, corners[1:] + corners[:1], strict=True))


def cast(origin, bearings, discs=(), segments=()):
    """Metres along each bearing to the first of the (centre, radius) discs or (end, end) segments, or inf."""
    turn, ranges = np.exp(-1j * np.asarray(bearings))[:, None], np.full(len(bearings), np.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        if len(discs):
            centres, radii = np.array(discs, dtype=complex).T
            local = (centres - origin) * turn
            entries = local.real - np.sqrt(radii.real**2 - local.imag**2)
            ranges = np.where(entries > 0, entries, np.inf).min(axis=1)
        if len(segments):
            first, last = ((ends - origin) * turn for ends in np.array(segments, dtype=complex).T)
            crossings = first.real + (last - first).real * first.imag / (first - last).imag
            is_hit = (first.imag * last.imag <= 0) & (crossings > 0)
            ranges = np.minimum(ranges, np.where(is_hit, crossings, np.inf).min(axis=1))
    return ranges


class Laser:
    """`rays` over `view` radians about the heading of its `mount`, with `noise` metres on each range."""

    def __init__(self, rays=360, view=math.tau, range_max=8.0, noise=0.0, mount=(0.0, 0.0, 0.0), seed=0):
        self.increment = view / (rays if view == math.tau else rays - 1)
        self.angles = -view / 2 + self.increment * np.arange(rays)
        self.range_max, self.noise, self.mount = range_max, noise, mount
        self._random = np.random.default_rng(seed)

    def scan(self, pose, discs=(), segments=(), stamp=None):
        """From a robot at (x, y, yaw). No return is infinite."""
        x, y, yaw = Pose(*pose).compose(Pose(*self.mount))
        ranges = cast(complex(x, y), yaw + self.angles, discs, segments)
        ranges += self._random.normal(0, self.noise, len(ranges))
        ranges[ranges > self.range_max] = np.inf
        first = float(self.angles[0])
        return Scan(ranges, first, self.increment, self.range_max, pose=self.mount, stamp=stamp)
