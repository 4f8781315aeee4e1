"""The colour of each robot of a team, which is the same in pictures, films and RViz."""

from __future__ import annotations

import colorsys
import itertools
from collections.abc import Iterable
from functools import cache

import numpy as np

from stl_planner import limits

Colour = tuple[float, float, float]
"""Red, green and blue, from 0 to 1."""
_FIRST = ("0072b2", "e69f00", "cc79a7", "5e3c99", "007f5f", "56b4e9", "8c510a", "999933")
"""Mostly Okabe and Ito's. None is red, which marks a violation."""
_TAKEN = ("d55e00", "ff0000", "222222", "8a8a8a")
"""The colours of violations, walls and unused areas, from which the further ones keep away."""
_LEVELS = np.linspace(0.1, 0.78, 8)
"""Of red, green and blue in the colours that are tried."""
_WEIGHTS = (3, 4, 2)
"""Of red, green and blue in the squared difference of two colours, roughly as the eye weighs them."""
_LUMAS = (0.22, 0.62)
"""A darker colour would seem black, and a brighter one be hard to read on white."""


def robot_colours(names: Iterable[str]) -> dict[str, Colour]:
    """Each robot's colour, by its place in the mission's `robots`."""
    return dict(zip(names, _palette(), strict=False))


@cache
def _palette() -> list[Colour]:
    """After the first ones, each colour is that which differs most from all before it."""
    chosen = [np.array(list(bytes.fromhex(text))) / 255 for text in (*_TAKEN, *_FIRST)]
    grid = itertools.product(_LEVELS, repeat=3)
    tried = np.array([rgb for rgb in grid if _LUMAS[0] < colorsys.rgb_to_yiq(*rgb)[0] < _LUMAS[1]])
    while len(chosen) < len(_TAKEN) + limits.ROBOTS:
        differences = (tried[:, None] - np.array(chosen)) ** 2 @ _WEIGHTS
        chosen.append(tried[differences.min(axis=1).argmax()])
    return [(red, green, blue) for red, green, blue in np.array(chosen[len(_TAKEN) :]).tolist()]
