"""The units that a column may state, each with its size in metres, seconds and radians."""

from __future__ import annotations

import math
import re
import unicodedata

Units = dict[str, float]


def _spelt(sizes: dict[str, float]) -> Units:
    return {unit: size for spellings, size in sizes.items() for unit in spellings.split()}


def _per(units: Units, suffix: str) -> Units:
    return {unit + suffix: size for unit, size in units.items()}


SECONDS = _spelt(
    {
        "s sec secs seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us μs usec usecs micros microseconds": 1e-6,
        "ns nsec nsecs nanos nanosec nanosecs nanoseconds": 1e-9,
        "min": 60.0,
        "h": 3600.0,
    }
)
METRES = _spelt({"m metres meters": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254})
RADIANS = _spelt({"rad radians": 1.0, "deg degrees °": math.pi / 180})
SPEEDS = _per(METRES, "/s") | {"ms-1": 1.0, "mps": 1.0, "km/h": 1 / 3.6}
TURN_RATES = _per(RADIANS, "/s") | {"rads-1": 1.0, "1/s": 1.0}
ACCELERATIONS = _per(METRES, "/s2") | {"ms-2": 1.0}
ANY = SECONDS | METRES | RADIANS | SPEEDS | TURN_RATES | ACCELERATIONS


def unit_text(cell: str) -> str:
    """A unit as the tables here spell it: `[m s^-1]` gives `ms-1`, and `-` gives nothing."""
    text = unicodedata.normalize("NFKC", cell).casefold().replace("−", "-")
    return re.sub(r"[\s^()\[\]]", "", text).strip("-")
