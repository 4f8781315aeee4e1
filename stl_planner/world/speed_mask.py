"""Speed masks, read as Nav2's speed filter reads them, and turned into a bounded number of polygons."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import shapely

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.errors import MapError, suggestion
from stl_planner.geometry.cell_cover import convex_cover
from stl_planner.geometry.region import Point
from stl_planner.geometry.speed_zone import SPEED_LEVELS
from stl_planner.world.occupancy import UNKNOWN, Grid

PERCENT, ABSOLUTE = UNITS = ("percent", "m/s")
MOST_ZONES = 24
_MOST_CELLS = 2_000_000
"""A larger mask is downsampled, and each merged cell gets the lowest limit in it."""
_ROUNDING = 1e-6
"""A limit within this of 0 is 0. Nav2 has its base and multiplier in single precision."""
_NOTABLE_EXCESS = 1.25
"""The ratio of the zones' area to that of their cells from which the user is told."""


@dataclass(frozen=True)
class SpeedScale:
    """A cell's limit is `base` + `multiplier` · value, in % of the top speed or in m/s. Raises MapError."""

    base: float = 100.0
    multiplier: float = -1.0
    unit: str = PERCENT

    def __post_init__(self) -> None:
        for name, value in (("base", self.base), ("multiplier", self.multiplier)):
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise MapError(f"the speed mask's {name} must be a finite number, not {value!r:.60}")
        if self.unit not in UNITS:
            raise MapError(f"unknown unit '{self.unit}' of a speed mask{suggestion(str(self.unit), UNITS)}")
        if self.unit == ABSOLUTE and self.base == SpeedScale.base:
            raise MapError(f"a speed mask in m/s needs its own base and multiplier; a limit would be {self}")
        if np.isinf(self.limits).all():
            raise MapError(f"the speed mask would limit nothing: {self} is out of range for 1 to 100")

    def __str__(self) -> str:
        sign = "-" if self.multiplier < 0 else "+"
        return f"{self.base:g} {sign} {abs(self.multiplier):g} * value {self.unit}"

    @property
    def raw(self) -> Floats:
        """The (101,) results for the values from 0 to 100."""
        return np.round(np.arange(101.0) * self.multiplier + self.base, 9)

    @property
    def limits(self) -> Floats:
        """The same, but infinite where Nav2 sets no limit: for the value 0, and for a result out of range."""
        is_limit = (self.raw > _ROUNDING) & (self.raw < (100 if self.unit == PERCENT else math.inf))
        is_limit[0] = False
        return np.where(is_limit, self.raw, math.inf)


class SpeedMask:
    """Speed limits on a `grid`. Unknown cells, and all that lies off the grid, have none.

    `levels` has each limit in the scale's unit, from the lowest, with the convex polygons in metres that hold
    its cells. Whatever is simplified makes the robot slower, and `warnings` tells of it. Raises MapError.
    """

    def __init__(self, grid: Grid, scale: SpeedScale) -> None:
        self.scale, self.fingerprint = scale, self.fingerprint_of(grid, scale)
        counts = _counts(grid.cells)
        limits = scale.limits
        is_used = (counts > 0) & np.isfinite(limits)
        distinct, ranks = np.unique(limits[is_used], return_inverse=True)
        kept = _kept_limits(distinct, np.bincount(ranks, counts[is_used]))
        level_of = np.full(256, len(kept), dtype=np.uint8)
        level_of[np.flatnonzero(is_used)] = np.searchsorted(kept, limits[is_used], side="right") - 1
        merge = math.ceil(math.sqrt(grid.cells.size / _MOST_CELLS))
        sets = _cells_by_level(_lowest(level_of[grid.cells.view(np.uint8)], merge), len(kept))
        covers = convex_cover(sets, MOST_ZONES)
        self.levels: list[tuple[float, list[tuple[Point, ...]]]] = [
            (limit, [tuple(map(tuple, grid.to_world(merge * outline).tolist())) for outline in cover])
            for limit, cover in zip(kept.tolist(), covers, strict=True)
            if cover
        ]
        self.warnings: list[str] = []
        if len(kept) < len(distinct):
            self.warnings.append(f"the speed mask's {len(distinct)} limits are rounded down to {len(kept)}")
        polygons = [shapely.Polygon(outline) for cover in covers for outline in cover]
        cells = np.count_nonzero(np.any(sets, axis=0))
        if (
            len(polygons) == MOST_ZONES
            and (ratio := shapely.union_all(polygons).area / cells) > _NOTABLE_EXCESS
        ):
            self.warnings.append(
                f"the speed mask is too finely divided for {MOST_ZONES} zones, "
                f"so they cover {ratio:.1f} times its area"
            )
        is_wrong = (scale.raw < -_ROUNDING) | ((scale.raw > 100) & (scale.unit == PERCENT))
        for value in np.flatnonzero(is_wrong[1:] & (counts[1:] > 0))[:1] + 1:
            self.warnings.append(
                f"the speed mask's value {value} gives {scale.raw[value]:g} {scale.unit}, "
                "which sets no limit; check its base and multiplier"
            )

    @staticmethod
    def fingerprint_of(grid: Grid, scale: SpeedScale) -> bytes:
        """Equal for the same cells, in the same place and on the same scale."""
        layout = repr((grid.cells.shape, grid.resolution, grid.origin, scale)).encode()
        return hashlib.sha256(layout + grid.cells.tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpeedMask) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)


def _counts(cells: np.ndarray) -> Ints:
    """The (101,) numbers of cells with each value from 0 to 100."""
    if not UNKNOWN <= cells.min() <= cells.max() <= 100:
        wrong = cells.min() if cells.min() < UNKNOWN else cells.max()
        raise MapError(f"a speed mask's cells must be from 0 to 100, or -1 for unknown, and one is {wrong}")
    return np.histogram(cells, 101, (0, 101))[0]


def _kept_limits(limits: Floats, counts: np.ndarray) -> Floats:
    """The rising `limits` to which the rest are rounded down, with the least time to cross all cells."""
    if len(limits) <= SPEED_LEVELS:
        return limits
    before = np.append(0.0, np.cumsum(counts))
    # For each number of the lowest limits: the least time for their cells, and the indices that are kept.
    best = [(before[end] / limits[0], [0]) for end in range(len(limits) + 1)]
    for _ in range(SPEED_LEVELS - 1):
        best = [
            min(
                [best[end]]
                + [
                    (best[k][0] + (before[end] - before[k]) / limits[k], [*best[k][1], k])
                    for k in range(1, end)
                ]
            )
            for end in range(len(best))
        ]
    return limits[best[-1][1]]


def _lowest(levels: np.ndarray, merge: int) -> np.ndarray:
    for axis in (0, 1) if merge > 1 else ():
        levels = np.minimum.reduceat(levels, np.arange(0, levels.shape[axis], merge), axis=axis)
    return levels


def _cells_by_level(levels: np.ndarray, count: int) -> list[Bools]:
    """Each level's cells, with the slower ones that they touch: a ring is simpler to cover with its core."""
    from scipy.ndimage import label

    sets = []
    for level in range(count):
        parts, number = label(levels <= level)
        is_touched = np.zeros(number + 1, dtype=bool)
        is_touched[parts[levels == level]] = True
        sets.append(is_touched[parts])
    return sets
