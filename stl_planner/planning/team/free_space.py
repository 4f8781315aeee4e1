"""Where one robot may be, and its shortest ways to a goal, on a workspace's lattice."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import dijkstra

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.planning.team.options import MARGINS, ROUTE_COSTS
from stl_planner.planning.team.workspace import Workspace

Depth = Callable[[np.ndarray], Floats]
"""From complex points to the metres, or other units, by which a condition holds there."""
_MOVES = [(x, y) for x in range(-2, 3) for y in range(-2, 3) if math.gcd(x, y) == 1]
"""Sixteen directions, in cells."""
_TOLERANCE = 0.25
"""Spacings by which the best point of a cell may lack clearance. A gap's middle lies between the probes."""
_GRAZING_COST = 25.0
"""By how much a metre counts more in such a cell, since the gap may be too narrow after all."""
_CLUSTERS = 300
_PROBES = np.array([complex(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])
_REFINEMENTS = 8


class Place(NamedTuple):
    """A goal on the lattice: the `cells` to make for, the complex point in each, and the `depth` to seek."""

    cells: Ints
    points: np.ndarray
    depth: float


class CostToGo(NamedTuple):
    """For each cell: the weighted metres to a place, the next cell on the way, and the one at its end."""

    metres: Floats
    following: Ints
    end: Ints
    points: np.ndarray
    """Each cell's complex point, which in the place is that of the place."""

    def ahead(self, cells: Ints, hops: int) -> Ints:
        """The cells so many links further on."""
        for _ in range(hops):
            cells = self.following[cells]
        return cells


class FreeSpace:
    """The cells in which `clearance` is not negative, linked in sixteen directions.

    A metre counts for more where the clearance is below `comfort` metres.
    """

    def __init__(self, workspace: Workspace, clearance: Depth, comfort: float) -> None:
        self.workspace, self.comfort = workspace, comfort
        self.tolerance = _TOLERANCE * workspace.spacing
        points, spacing = workspace.points, workspace.spacing
        values = np.clip(clearance(points), -workspace.size, workspace.size)
        close = np.flatnonzero((values < spacing / 2) & (values > -spacing))
        probes = points[close, None] + _PROBES * spacing / 3
        probed = clearance(probes.ravel()).reshape(probes.shape)
        self._points, best = points.copy(), values.copy()
        self._points[close], best[close] = probes[np.arange(len(close)), probed.argmax(1)], probed.max(1)
        inner = np.pad(np.ones(np.subtract(workspace.shape, 4), dtype=bool), 2).ravel()
        self.is_free: Bools = (best > -self.tolerance) & inner
        self.values = values
        """Each cell's clearance."""
        lack = np.clip(1 - best / comfort, 0, 1)
        self._weights = 1 + ROUTE_COSTS.narrow * lack**2 + _GRAZING_COST * (best < 0)

    def clearance(self, points: np.ndarray) -> Floats:
        """At any complex points, interpolated."""
        table, coordinates = self.values.reshape(self.workspace.shape), self.workspace.coordinates(points)
        return np.asarray(ndimage.map_coordinates(table, coordinates, order=1, cval=-self.workspace.size))

    @cached_property
    def _nearest_free(self) -> Ints:
        is_blocked = ~self.is_free.reshape(self.workspace.shape)
        found = ndimage.distance_transform_edt(is_blocked, return_distances=False, return_indices=True)
        return np.asarray(np.ravel_multi_index(found, self.workspace.shape, mode="clip")).ravel()

    def cells(self, points: np.ndarray) -> Ints:
        """The nearest free cell to each complex point."""
        return np.asarray(self._nearest_free[self.workspace.cells(points)])

    @cached_property
    def _links(self) -> csr_matrix:
        """Their weighted lengths. A link that passes between two cells needs both to be free."""
        rows, free = self.workspace.shape[1], self.is_free
        cells, (dx, dy) = np.flatnonzero(free)[:, None], np.array(_MOVES).T
        heads, half_x, half_y = (
            cells + dx * rows + dy,
            np.trunc(dx / 2).astype(int),
            np.trunc(dy / 2).astype(int),
        )
        is_open = free[heads] & free[cells + half_x * rows + half_y] & free[heads - half_x * rows - half_y]
        lengths = (
            self.workspace.spacing * np.hypot(dx, dy) * (self._weights[cells] + self._weights[heads]) / 2
        )
        counts = np.zeros(len(free) + 1, dtype=np.int32)
        counts[cells[:, 0] + 1] = is_open.sum(axis=1)
        parts = lengths[is_open], heads[is_open].astype(np.int32), counts.cumsum(dtype=np.int32)
        return csr_matrix(parts, shape=(len(free), len(free)))

    def place(self, depth: Depth) -> Place:
        """The cells well inside each connected part of a goal. A small part gives its deepest point."""
        spacing, free = self.workspace.spacing, np.flatnonzero(self.is_free)
        values = np.full(len(self.is_free), -np.inf)
        values[free] = depth(self._points[free])
        inside = values > min(0.0, values.max() - spacing / 2)
        labels, count = ndimage.label(inside.reshape(self.workspace.shape))
        cells = np.flatnonzero(inside)
        if not count:
            return Place(cells, self._points[cells], 0.0)
        parts, rooms = labels.ravel()[cells] - 1, np.minimum(values[cells], self.values[cells] + spacing)
        order = np.lexsort((rooms, parts))
        deepest = order[np.append(parts[order][1:] != parts[order][:-1], True)]
        wanted = np.minimum(MARGINS.goal_share * rooms[deepest], MARGINS.goal)
        points = self._points[cells]
        small = deepest[rooms[deepest] < 2 * spacing]
        points[small] = self._refined(points[small], depth)
        kept = np.union1d(
            np.flatnonzero((rooms >= wanted[parts]) & (rooms[deepest] >= spacing)[parts]), deepest
        )
        reached = depth(points[deepest])
        kept = kept[(reached >= min(0.0, reached.max()))[parts[kept]]]
        return Place(cells[kept], points[kept], float(min(MARGINS.goal_share * reached.max(), MARGINS.goal)))

    def _refined(self, points: np.ndarray, depth: Depth) -> np.ndarray:
        for level in range(_REFINEMENTS if len(points) else 0):
            probes = (points[:, None] + _PROBES * self.workspace.spacing / 2**level).ravel()
            rooms = np.minimum(depth(probes), self.clearance(probes) + self.tolerance).reshape(
                len(points), -1
            )
            points = probes.reshape(rooms.shape)[np.arange(len(points)), rooms.argmax(axis=1)]
        return points

    def cost_to_go(self, place: Place, taken: Sequence[tuple[complex, float]] = ()) -> CostToGo:
        """Ways and ends keep out of the `taken` discs, each a centre and a radius, where they can."""
        links, own, points = self._links, np.arange(len(self.is_free)), self._points.copy()
        points[place.cells], sources = place.points, place.cells
        if taken:
            is_taken = np.any([np.abs(points - centre) < radius for centre, radius in taken], axis=0)
            dearer = links.data * (1 + ROUTE_COSTS.blocked * is_taken[links.indices])
            links = csr_matrix((dearer, links.indices, links.indptr), shape=links.shape)
            sources = sources if is_taken[sources].all() else sources[~is_taken[sources]]
        if len(sources) == 0:
            return CostToGo(np.full(len(own), np.inf), own, own, points)
        metres, following, end = dijkstra(links, indices=sources, min_only=True, return_predecessors=True)
        return CostToGo(metres, np.where(following < 0, own, following), np.where(end < 0, own, end), points)

    @cached_property
    def sites(self) -> Ints:
        """A few hundred cells, spread evenly: in each square of a coarser lattice, the one with most room."""
        free = np.flatnonzero(self.is_free)
        side = max(round(math.sqrt(len(free) / _CLUSTERS)), 1)
        column, row = np.array(np.divmod(free, self.workspace.shape[1])) // side
        squares = column * self.workspace.shape[1] + row
        order = np.lexsort((-np.minimum(self.values[free], 2 * self.comfort), squares))
        return np.asarray(free[order[np.unique(squares[order], return_index=True)[1]]])

    @cached_property
    def _between_sites(self) -> tuple[Ints, Floats, Floats]:
        """Each cell's nearest site and its metres from it, and the metres between all sites."""
        count, ways = len(self.sites), self.cost_to_go(Place(self.sites, self._points[self.sites], 0.0))
        numbers = np.full(len(self.is_free), count)
        numbers[self.sites] = np.arange(count)
        owners, links = numbers[ways.end], self._links.tocoo()
        across = np.flatnonzero(owners[links.row] != owners[links.col])
        tails, heads = links.row[across], links.col[across]
        lengths = np.full((count + 1, count + 1), np.inf)
        through = ways.metres[tails] + links.data[across] + ways.metres[heads]
        np.minimum.at(lengths, (owners[tails], owners[heads]), through)
        table = dijkstra(coo_matrix(np.where(lengths < np.inf, lengths, 0.0)).tocsr())
        table[count, count] = np.inf
        return owners, np.where(owners < count, ways.metres, 0.0), table

    def distances(self, start: int, cells: Ints) -> Floats:
        """About the metres of the shortest way from one cell to each of some others."""
        owners, offsets, table = self._between_sites
        straight = np.abs(self._points[cells] - self._points[start])
        least = table[owners[start], owners[cells]] - offsets[start] - offsets[cells]
        return np.asarray(np.maximum(straight, least))
