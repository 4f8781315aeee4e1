"""The world seen from above: the map, the regions and the conditions on position."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.patches import Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry.region import MovingRegion
from stl_planner.geometry.samples import Samples
from stl_planner.limits import COORDINATE
from stl_planner.logic.formula import Name
from stl_planner.mission.mission import Mission
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.visualization.anonymous import position_term
from stl_planner.visualization.labels import Labels
from stl_planner.visualization.moving_regions import MovingRegionArtists, telling_moments
from stl_planner.visualization.roles import Area, AreaRole, areas_of, caption_of
from stl_planner.visualization.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED
from stl_planner.visualization.trajectory import SampledMotion
from stl_planner.world.occupancy import KEEPOUT, Grid
from stl_planner.world.regions import Region

_STYLES = {
    AreaRole.GOAL: ("goal", GREEN, 0.22, "", "-"),
    AreaRole.FORBIDDEN: ("forbidden", RED, 0.16, "//////", "-"),
    AreaRole.DOOR: ("forbidden for a time", ORANGE, 0.2, "......", "-"),
    AreaRole.ZONE: ("zone", BLUE, 0.09, "", "--"),
    AreaRole.UNUSED: ("not in the spec", GREY, 0.06, "", ":"),
}
"""For each role: the legend's text, colour, opacity, hatch and line style."""
_MASK_COLOUR = to_rgba(RED, 0.35)
_MAX_LABELS = 60
"""With more areas than this, none is named: the names would hide the picture."""
_MAX_PIXELS = 1500
"""Pixels a side to which a map is downsampled, keeping its walls."""
_CONTOUR_POINTS = 240
"""Points a side of the grid on which a condition's boundary is traced."""
_SURROUNDINGS = 2.0
"""How far round the trajectory and its goals the world is shown, in multiples of their size."""
_MIN_SIZE = 5.0
"""Metres taken as that size at least, so that a robot that hardly moves has surroundings too."""
_BORDER, _MIN_BORDER = 0.04, 0.25
"""The blank border round the view: a fraction of its size, and at least so many metres."""


class WorldPanel:
    """The panel that shows a mission's world round the robots' `motions`, or without any round their starts.

    `view` is the (2, 2) low and high corners, in metres, of the area worth showing.
    `draw` fills `moving_regions` with the artists of the regions that move, and sets `labels`.
    """

    def __init__(self, mission: Mission, motions: Mapping[str, SampledMotion]) -> None:
        self._mission, self._resolver = mission, mission.resolver()
        self._areas = sorted(areas_of(mission), key=lambda area: area.role)
        self._moments = {
            area.label: telling_moments(region, motions.values(), area.role is AreaRole.GOAL)
            for area in self._areas
            if isinstance(region := self._region(area), MovingRegion)
        }
        self._shows_whole_paths = not motions
        self.moving_regions: list[MovingRegionArtists] = []
        self._paths = [
            (motions[name].points if motions else robot.start_state[None, robot.position], robot.radius)
            for name, robot in mission.robot.members.items()
        ]
        self.view = self._view()

    def draw(self, axes: Axes) -> list[Artist]:
        """Draws within the axes' limits, and returns the entries for a legend."""
        legend: list[Artist] = []
        if self._mission.map is not None:
            world = self._mission.map
            for name, grid in world.layers.items():
                _draw_grid(axes, grid, is_mask=name == KEEPOUT)
            legend += [Patch(color=INK, linewidth=0, label="occupied")] * (world.static is not None)
            legend += [Patch(color=PALE, linewidth=0, label="unknown")] * (world.bounds is not None)
            legend += [Patch(color=_MASK_COLOUR, linewidth=0, label="keep-out")] * (KEEPOUT in world.layers)
        self.labels = labels = Labels(axes, self._paths)
        for area in self._areas:
            region = self._region(area)
            if isinstance(region, MovingRegion):
                style, moments = _patch_style(area.role), self._moments[area.label]
                self.moving_regions.append(MovingRegionArtists(axes, region, area.label, style, moments))
                continue
            shape = self._draw_condition(axes, area) if region is None else _draw_region(axes, region, area)
            if (
                shape is not None
                and len(self._areas) <= _MAX_LABELS
                and (text := caption_of(area.label, self._mission))
            ):
                labels.write(self._bare(shape), text)
        self._draw_limits(axes)
        legend += [each.path for each in self.moving_regions[:1]]
        roles = sorted({area.role for area in self._areas}, reverse=True)
        return [*[Patch(label=_STYLES[role][0], **_patch_style(role)) for role in roles], *legend]

    def _bare(self, shape: shapely.Polygon) -> BaseGeometry:
        """Where an area's name may stand. In a team's fuller picture, that is off the regions within it."""
        regions = self._mission.regions.values() if self._mission.robots else ()
        still = [shapely.Polygon(each.outline) for each in regions if not isinstance(each, MovingRegion)]
        inner = [each for each in still if each.area < shape.area / 2 and shape.contains(each)]
        return shape - shapely.union_all(inner) if inner else shape

    def _region(self, area: Area) -> Region | None:
        return self._mission.regions.get(area.label) if isinstance(area.condition, Name) else None

    def _view(self) -> Floats:
        mission, sets = self._mission, PredicateSets(self._mission, 0.0)
        needed = [points + side * radius for points, radius in self._paths for side in (-1, 1)]
        wanted = [points for points, _ in self._paths]
        for area in self._areas:
            region = self._region(area)
            term = position_term(area.condition, self._resolver)
            outline = shapely.get_coordinates(sets.shape(term)) if region is None else region.outline
            if isinstance(region, MovingRegion):
                offsets = region.timetable.offsets(np.array(self._moments[area.label]))
                offsets = region.timetable.waypoints if self._shows_whole_paths else offsets
                outline = _corners([outline]) + _corners([offsets])
            if np.all(np.abs(outline) <= COORDINATE):
                (needed if area.role is AreaRole.GOAL else wanted).append(outline)
        if mission.map is not None:
            wanted.append((mission.map.static or mission.map.grids[0]).extent)
        for robot, (points, _) in zip(mission.robot.members.values(), self._paths, strict=True):
            bounds = np.array([robot.limit(axis) for axis in "xy"]).T
            wanted.append(np.where(np.isfinite(bounds), bounds, points[0]))
        core = _corners(needed)
        reach = _SURROUNDINGS * max(np.ptp(core, axis=0).max(), _MIN_SIZE)
        view = _corners([core, np.clip(_corners(wanted), core[0] - reach, core[1] + reach)])
        return view + max(_BORDER * np.ptp(view, axis=0).max(), _MIN_BORDER) * np.array([[-1], [1]])

    def _draw_condition(self, axes: Axes, area: Area) -> shapely.Polygon | None:
        """Fills in where a condition holds, and returns the largest piece."""
        xs, ys = (np.linspace(*ends, _CONTOUR_POINTS) for ends in (axes.get_xlim(), axes.get_ylim()))
        x, y = np.meshgrid(xs, ys)
        term = position_term(area.condition, self._resolver)
        robustness = np.clip(self._mission.robustness_at(term, Samples(0.0, {"x": x, "y": y})), -1e9, 1e9)
        if not (robustness > 0).any():
            return None
        filled = contourpy.contour_generator(x, y, robustness, fill_type="OuterCode").filled(0, 2e9)
        path = Path.make_compound_path(*map(Path, *filled))
        axes.add_artist(PathPatch(path, zorder=2, **_patch_style(area.role)))
        rings = [ring for ring in map(np.asarray, path.to_polygons()) if len(ring) > 3]
        pieces = shapely.get_parts(shapely.build_area(shapely.MultiLineString(rings)))
        return max(pieces, key=shapely.area, default=None)

    def _draw_limits(self, axes: Axes) -> None:
        robots = [robot for robot in self._mission.robot.members.values() if robot.limits.keys() & {"x", "y"}]
        for limits in dict.fromkeys((robot.limit("x"), robot.limit("y")) for robot in robots):
            (left, right), (bottom, top) = (
                np.clip(limit, shown[0] - 1, shown[1] + 1)
                for limit, shown in zip(limits, (axes.get_xlim(), axes.get_ylim()), strict=True)
            )
            size = (right - left, top - bottom)
            axes.add_artist(
                Rectangle((left, bottom), *size, fill=False, color=GREY, linewidth=0.6, linestyle="--")
            )


def _corners(groups: list[Floats]) -> Floats:
    points = np.vstack(groups)
    return np.array([points.min(axis=0), points.max(axis=0)])


def _patch_style(role: AreaRole) -> dict[str, Any]:
    _, colour, opacity, hatch, line = _STYLES[role]
    fill, edge = to_rgba(colour, opacity), to_rgba(colour, 0.75)
    return {"facecolor": fill, "edgecolor": edge, "hatch": hatch, "linestyle": line, "linewidth": 0.7}


def _draw_region(axes: Axes, region: Region, area: Area) -> shapely.Polygon:
    axes.add_artist(Polygon(region.outline, zorder=2, **_patch_style(area.role)))
    return shapely.Polygon(region.outline)


def _draw_grid(axes: Axes, grid: Grid, is_mask: bool) -> None:
    shades = grid.blocked * np.uint8(1) + (grid.blocked & (grid.cells >= 0))
    merge = math.ceil(max(shades.shape) / _MAX_PIXELS)
    for axis in (0, 1):
        shades = np.maximum.reduceat(shades, np.arange(0, shades.shape[axis], merge), axis=axis)
    colours: list[Any] = ["none", _MASK_COLOUR, _MASK_COLOUR] if is_mask else ["none", PALE, INK]
    rows, columns = shades.shape
    to_world = Affine2D().scale(merge * grid.resolution).rotate(grid.origin[2]).translate(*grid.origin[:2])
    axes.imshow(
        ListedColormap(colours)(shades, bytes=True),
        origin="lower",
        extent=(0, columns, 0, rows),
        transform=to_world + axes.transData,
        aspect="auto",
        zorder=1 if is_mask else 1.5,
    )
    if not grid.unknown_is_free and not is_mask:
        axes.set_facecolor(PALE)
        axes.add_artist(
            Rectangle((0, 0), columns, rows, color="white", transform=to_world + axes.transData, zorder=0)
        )
