"""A band with a speed limit across the robot's way, as a mask."""

import numpy as np

from stl_planner.world.occupancy import Grid
from stl_planner.world.speed_mask import SpeedMask, SpeedScale


def band_cells(left, right, percent):
    """Cells of 0.1 m from (-2, -2) to (8, 2), with a limit from x = `left` to `right`."""
    cells = np.zeros((40, 100), dtype=np.int8)
    cells[:, round(10 * left) + 20 : round(10 * right) + 20] = 100 - percent
    return cells


def band(left, right, percent):
    return SpeedMask(Grid(band_cells(left, right, percent), 0.1, (-2, -2, 0)), SpeedScale())


def top_speed(trace, left, right):
    """The highest mean speed on any step that reaches into the band."""
    x, y = trace.states["x"], trace.states["y"]
    speeds = np.hypot(np.diff(x), np.diff(y)) / np.diff(trace.times)
    return speeds[(np.maximum(x[1:], x[:-1]) > left) & (np.minimum(x[1:], x[:-1]) < right)].max()
