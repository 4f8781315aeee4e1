"""How crowded it is round the robot, so that its line can pass a slow crowd by."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import map_coordinates

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.tuning import LINE
from stl_planner.perception.obstacle import Tracks

_CELL = 0.25
"""Metres."""


class Crowding:
    """A kernel density of the tracks within so many `metres` of `centre`. Slow ones weigh most."""

    def __init__(self, tracks: Tracks, centre: complex, metres: float) -> None:
        self._has_people = bool(tracks.ids)
        self._corner, axis = centre - metres * (1 + 1j), np.arange(0, 2 * metres, _CELL)
        places = tracks.after(LINE.crowd_time).positions - self._corner
        weights = 1 / (1 + (np.abs(tracks.velocities) / LINE.crowd_speed) ** 2)
        along_x, along_y = (
            np.exp(-0.5 * ((axis - each[:, None]) / LINE.crowd_width) ** 2)
            for each in (places.real, places.imag)
        )
        self._density = (weights[:, None] * along_x).T @ along_y

    def gaps(self, points: np.ndarray) -> Floats:
        """The gap in metres that slows the robot as much as the crowd at each complex point would."""
        if not self._has_people:
            return np.full(np.shape(points), LINE.crowd_gaps[0])
        cells = (points - self._corner) / _CELL
        density = map_coordinates(self._density, [cells.real, cells.imag], order=1)
        return np.asarray(np.maximum(LINE.crowd_gaps[0] - LINE.crowd_slope * density, LINE.crowd_gaps[1]))
