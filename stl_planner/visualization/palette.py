"""The colour of each robot of a team, which is the same in pictures, films and RViz."""

from __future__ import annotations

import colorsys
from collections.abc import Iterable

Colour = tuple[float, float, float]
"""Red, green and blue, from 0 to 1."""
_FIRST = ("0072b2", "e69f00", "cc79a7", "5e3c99", "007f5f", "56b4e9", "8c510a", "999933")
"""Mostly Okabe and Ito's. None is red, which marks a violation."""
_HUE_STEP = 0.381966
"""The golden angle as a share of a turn, so that robots that are listed together differ most."""
_HUES = (0.07, 0.93)
"""The range of the further hues, which leaves out red."""
_LIGHTNESSES, _SATURATION = (0.3, 0.58, 0.43), 0.7
_MOST_LUMA = 0.58
"""A brighter colour would be hard to read on white."""


def robot_colours(names: Iterable[str]) -> dict[str, Colour]:
    """Each robot's colour, by its place in the mission's `robots`."""
    return {name: _colour(index) for index, name in enumerate(names)}


def _colour(index: int) -> Colour:
    if index < len(_FIRST):
        red, green, blue = (part / 255 for part in bytes.fromhex(_FIRST[index]))
        return red, green, blue
    hue = _HUES[0] + (_HUES[1] - _HUES[0]) * (index * _HUE_STEP % 1)
    red, green, blue = colorsys.hls_to_rgb(hue, _LIGHTNESSES[index % len(_LIGHTNESSES)], _SATURATION)
    dimming = min(1.0, _MOST_LUMA / colorsys.rgb_to_yiq(red, green, blue)[0])
    return red * dimming, green * dimming, blue * dimming
