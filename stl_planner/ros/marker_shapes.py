"""Single markers. Their stamps are zero, which RViz reads as now. Lengths are in metres."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.perception.obstacle import Tracks

Colour = tuple[float, ...]
"""Red, green and blue, from 0 to 1."""
_TRACK_COLOUR, _LAYER_COLOUR = (0.34, 0.71, 0.91), (0.84, 0.37, 0.0)
_FORECAST = 2.0
"""Seconds ahead to which a track's line reaches."""


def marker(frame: str, namespace: str, kind: int, colour: Colour, points: Iterable[Floats] = ()) -> Marker:
    made = Marker(ns=namespace, type=kind, color=ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0))
    made.header.frame_id = frame
    made.points = [Point(x=float(x), y=float(y)) for x, y in points]
    made.scale.x = 0.04 if made.points else 0.0
    return made


def deletion(frame: str) -> Marker:
    """Removes all that the topic has shown."""
    made = Marker(action=Marker.DELETEALL)
    made.header.frame_id = frame
    return made


def discs(frame: str, namespace: str, colour: Colour, tracks: Tracks, height: float) -> Iterator[Marker]:
    """A cylinder on the floor for each track."""
    for index, (at, radius) in enumerate(zip(tracks.positions.tolist(), tracks.radii.tolist(), strict=True)):
        disc = marker(frame, namespace, Marker.CYLINDER, colour)
        disc.id, disc.pose.position = index, Point(x=at.real, y=at.imag, z=height / 2)
        disc.scale.x = disc.scale.y = max(2 * radius, 0.05)
        disc.scale.z = height
        yield disc


def sensed(frame: str, tracks: Tracks, layer: np.ndarray) -> Iterator[Marker]:
    """The tracks with their forecasts, and the obstacle layer's complex points."""
    yield from discs(frame, "tracks", _TRACK_COLOUR, tracks, height=0.1)
    if len(tracks.ids):
        lines = np.column_stack([tracks.positions, tracks.after(_FORECAST).positions]).ravel()
        yield marker(frame, "forecasts", Marker.LINE_LIST, _TRACK_COLOUR, as_rows(lines))
    if len(layer):
        cells = marker(frame, "obstacle_layer", Marker.POINTS, _LAYER_COLOUR, as_rows(layer))
        cells.scale.x = cells.scale.y = 0.05
        yield cells
