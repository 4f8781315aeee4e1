"""Occupancy maps: which cells the robot must keep clear of, and the walls round them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import shapely
from numpy.typing import ArrayLike

from stl_planner import limits
from stl_planner.arrays import Bools, Floats
from stl_planner.errors import LimitError, MapError

STATIC, KEEPOUT = "static", "keepout"
"""The names of the layers that a mission file can give."""
UNKNOWN = -1
OCCUPIED_FROM = 65
"""The occupancy, in percent, from which a cell blocks the robot."""
_FIELD_CELLS = 150_000, 8_000_000
"""The least and the most cells of the distance field on which routes are found."""
_FIELD_RESOLUTION = 0.05
"""Metres a cell of that field. A finer map is downsampled to it, since routes need no more."""
_CONTACT = 1e-9
"""Metres: the depth given to a mere touch, and the allowance for rounding."""
_INDEX_BRANCHES = 4
"""Children of a node in the tree of walls. Nearest walls are found twice as fast as with the default."""


def check_map_size(width: int, height: int) -> None:
    """Raises MapError for an empty map and LimitError for one that is too large."""
    if width < 1 or height < 1:
        raise MapError(f"the map is empty: {width} x {height} cells")
    if width * height > limits.MAP_CELLS:
        raise LimitError(f"the map has {width} x {height} cells; the limit is {limits.MAP_CELLS:,} in all")


class Grid:
    """Cells as in nav_msgs/OccupancyGrid: 0 to 100 or -1 for unknown, with row 0 at the bottom.

    `origin` is the pose (x, y, yaw) of the lower-left corner. Where `unknown_is_free`, unknown cells and
    all that lies off the grid are free, as they are in a keep-out mask. Cells block from `occupied_from` up.
    """

    def __init__(
        self,
        cells: ArrayLike,
        resolution: float,
        origin: Sequence[float] = (0.0, 0.0, 0.0),
        unknown_is_free: bool = False,
        occupied_from: int = OCCUPIED_FROM,
    ) -> None:
        self.cells = np.asarray(cells, dtype=np.int8)
        if self.cells.ndim != 2:
            raise MapError(f"a map's cells must be a table, not of shape {self.cells.shape}")
        check_map_size(self.cells.shape[1], self.cells.shape[0])
        if not 1e-4 <= resolution <= 1e3:
            raise MapError(f"the map's resolution must be from 0.0001 to 1000 m a cell, not {resolution:g}")
        if len(origin) != 3 or not all(abs(value) <= limits.COORDINATE for value in origin):
            raise MapError(f"the map's origin must be three finite numbers [x, y, yaw], not {list(origin)}")
        self.resolution, self.origin = float(resolution), tuple(map(float, origin))
        self.unknown_is_free = unknown_is_free
        cos, sin = math.cos(origin[2]), math.sin(origin[2])
        self._rotation = np.array([[cos, -sin], [sin, cos]])
        self.blocked: Bools = self.cells >= occupied_from
        if not unknown_is_free:
            self.blocked |= self.cells < 0

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for grids that block the same places."""
        layout = repr((self.cells.shape, self.resolution, self.origin, self.unknown_is_free)).encode()
        return hashlib.sha256(layout + np.packbits(self.blocked).tobytes()).digest()

    def to_world(self, points: Floats) -> Floats:
        """Converts (..., 2) points from (column, row), in cells from the lower-left corner, to metres."""
        return points * self.resolution @ self._rotation.T + self.origin[:2]

    def to_cells(self, points: Floats) -> Floats:
        """The inverse of `to_world`. The cell coordinates are not rounded."""
        return (points - self.origin[:2]) @ self._rotation / self.resolution

    def _looked_up(self, padded: np.ndarray, merge: int, points: Floats) -> np.ndarray:
        """The entries at (..., 2) `points` of a table with a rim, and `merge` cells a side to an entry."""
        (rows, columns), (cos, sin) = padded.shape, self._rotation[:, 0]
        x, y = points[..., 0] - self.origin[0], points[..., 1] - self.origin[1]
        if self.origin[2]:
            x, y = cos * x + sin * y, cos * y - sin * x
        column = np.minimum(np.maximum(np.floor(x / self.resolution / merge), -1), columns - 2)
        row = np.minimum(np.maximum(np.floor(y / self.resolution / merge), -1), rows - 2)
        return padded.take((row * columns + column + (columns + 1)).astype(np.intp))

    @cached_property
    def _padded(self) -> Bools:
        return np.pad(self.blocked, 1, constant_values=not self.unknown_is_free)

    def blocks(self, points: Floats) -> Bools:
        """Whether each of the (..., 2) `points`, in metres, lies in a blocked cell."""
        return self._looked_up(self._padded, 1, points)

    def cell_at(self, point: Floats) -> int | None:
        """The value of the cell at one (2,) `point` in metres, or None off the grid."""
        column, row = np.floor(self.to_cells(point))
        rows, columns = self.cells.shape
        return int(self.cells[int(row), int(column)]) if 0 <= row < rows and 0 <= column < columns else None

    @cached_property
    def walls(self) -> Floats:
        """The (n, 2 ends, 2) segments in metres between blocked and free cells, with free on the left."""
        runs = []
        for is_vertical, cells in ((False, self._padded), (True, self._padded.T.copy())):
            for free_above, edges in ((True, cells[:-1] & ~cells[1:]), (False, ~cells[:-1] & cells[1:])):
                line, along = np.divmod(np.flatnonzero(edges[:, 1:] != edges[:, :-1]), edges.shape[1] - 1)
                ends = np.column_stack([line, along] if is_vertical else [along, line]).reshape(-1, 2, 2)
                runs.append(ends if free_above != is_vertical else ends[:, ::-1])
        return self.to_world(np.concatenate(runs).astype(float))

    @cached_property
    def _field(self) -> tuple[int, Floats]:
        """The cells merged along each side, and the padded distance field in metres at that resolution."""
        from scipy.ndimage import distance_transform_edt

        coarsest, finest = (math.sqrt(self.blocked.size / cells) for cells in _FIELD_CELLS)
        merge = max(int(min(_FIELD_RESOLUTION / self.resolution, coarsest)), math.ceil(finest))
        blocked = self.blocked
        for axis in (0, 1) if merge > 1 else ():
            blocked = np.logical_or.reduceat(blocked, np.arange(0, blocked.shape[axis], merge), axis=axis)
        blocked = np.pad(blocked, 1, constant_values=not self.unknown_is_free)
        if not blocked.any():
            return merge, np.full(blocked.shape, limits.COORDINATE)
        return merge, (distance_transform_edt(~blocked) - 0.5) * merge * self.resolution

    @property
    def field_resolution(self) -> float:
        """Metres a cell of the distance field behind `approximate_distance`."""
        return self._field[0] * self.resolution

    def approximate_distance(self, points: Floats) -> Floats:
        """Metres from (..., 2) `points` to a blocked cell, within `field_resolution`; negative in one."""
        merge, field = self._field
        distance = self._looked_up(field, merge, points)
        if self.unknown_is_free:
            cells = self.to_cells(points)
            beyond = cells - np.clip(cells, -merge, np.array(self.cells.shape[::-1]) + merge)
            distance = np.hypot(distance, np.linalg.norm(beyond, axis=-1) * self.resolution)
            distance[self.blocks(points)] = -0.5 * self.resolution
        return distance

    @cached_property
    def extent(self) -> Floats:
        """The (2, 2) low and high corners, in metres, of a box round the cells that matter to a route."""
        is_enclosed = not self.unknown_is_free and not self.blocked.all()
        relevant = ~self.blocked if is_enclosed else np.ones_like(self.blocked)
        columns, rows = np.flatnonzero(relevant.any(axis=0)), np.flatnonzero(relevant.any(axis=1))
        corners = [(c, r) for c in (columns[0], columns[-1] + 1) for r in (rows[0], rows[-1] + 1)]
        points = self.to_world(np.array(corners, dtype=float))
        return np.array([points.min(axis=0), points.max(axis=0)])


class OccupancyMap:
    """Grids laid over each other, by name. A place is blocked if any of these layers blocks it.

    The layer `static` is the map itself, and `keepout` a keep-out mask. Any may be absent, but not all.
    Maps whose layers block the same places are equal. Raises MapError.
    """

    def __init__(self, static: Grid | None = None, **others: Grid | None) -> None:
        self.layers = {name: grid for name, grid in {STATIC: static, **others}.items() if grid is not None}
        if not self.layers:
            raise MapError("a map needs at least one layer")
        self.grids = tuple(self.layers.values())

    @property
    def static(self) -> Grid | None:
        return self.layers.get(STATIC)

    @property
    def bounds(self) -> Floats | None:
        """The (2, 2) low and high corners, in metres, of any box that the robot cannot leave."""
        return None if self.static is None or self.static.unknown_is_free else self.static.extent

    def with_layers(self, other: OccupancyMap) -> OccupancyMap:
        """This map, with the layers of `other` added or in the place of those of the same name."""
        if self.layers.keys() <= other.layers.keys():
            return other
        return OccupancyMap(**{**self.layers, **other.layers})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OccupancyMap) and self._fingerprints == other._fingerprints

    def __hash__(self) -> int:
        return hash(self._fingerprints)

    @property
    def _fingerprints(self) -> frozenset[tuple[str, bytes]]:
        return frozenset((name, grid.fingerprint) for name, grid in self.layers.items())

    @cached_property
    def walls(self) -> Floats:
        """The (n, 2 ends, 2) wall segments of all layers, in metres."""
        return np.concatenate([grid.walls for grid in self.grids])

    @cached_property
    def _wall_index(self) -> shapely.STRtree:
        return shapely.STRtree(np.asarray(shapely.linestrings(self.walls)), _INDEX_BRANCHES)

    def blocks(self, points: Floats) -> Bools:
        """Whether any layer blocks each of the (..., 2) `points`, in metres."""
        return reduce(np.logical_or, [grid.blocks(points) for grid in self.grids])

    def nearest_layer(self, point: Floats) -> str:
        """The name of the first layer that blocks one (2,) `point`, or else of the one that comes nearest."""
        for name, grid in self.layers.items():
            if grid.blocks(point) or not len(self.walls):
                return name
        ends = np.cumsum([len(grid.walls) for grid in self.grids])
        wall = self._wall_index.nearest(shapely.Point(point))
        return list(self.layers)[int(np.searchsorted(ends, wall, side="right"))]

    def approximate_distance(self, points: Floats) -> Floats:
        """The least `Grid.approximate_distance` of any layer, in metres."""
        return reduce(np.minimum, [grid.approximate_distance(points) for grid in self.grids])

    def distance(self, starts: Floats, ends: Floats) -> Floats:
        """Exact metres from each segment, of (n, 2) ends, to the blocked cells; negative on contact."""
        distance = np.full(len(starts), limits.COORDINATE)
        if len(self.walls):
            lines = _shapes(starts, ends)
            (found, _), gaps = self._wall_index.query_nearest(lines, return_distance=True, all_matches=False)
            distance[found] = gaps
        return np.where(self.blocks(starts) | (distance == 0), -distance - _CONTACT, distance)

    def is_clear(self, starts: Floats, ends: Floats, metres: float) -> Bools:
        """Whether each segment's `distance` is at least so many metres. It is faster than finding that."""
        clear = ~self.blocks(starts)
        within = max(metres - _CONTACT, 0.0)
        clear[self._wall_index.query(_shapes(starts, ends), "dwithin", distance=within)[0]] = False
        return clear


def _shapes(starts: Floats, ends: Floats) -> np.ndarray:
    """Segments as Shapely geometries. One without length is a point, since as a line it would be invalid."""
    shapes = np.asarray(shapely.linestrings(np.concatenate([starts, ends], axis=1).reshape(-1, 2, 2)))
    still = (starts[:, 0] == ends[:, 0]) & (starts[:, 1] == ends[:, 1])
    if still.any():
        shapes[still] = shapely.points(starts[still])
    return shapes
