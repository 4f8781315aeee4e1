"""A mission's figure as an animated GIF. The background is drawn once, and all frames share one palette."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from PIL import Image

from stl_planner.arrays import Ints
from stl_planner.visualization.figure import MissionFigure
from stl_planner.visualization.scenario import COLOURS
from stl_planner.visualization.style import INK, SMALL

_FRAMES = 64
"""Frames, however long the trace is, which bounds the file's size."""
_SCENARIO_FRAMES = 150
"""The same among people, who walk too far between so few frames."""
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 90, 2000
_NO_DITHER: Any = 0
"""`Image.Dither.NONE`, which has no name that both Pillow 9.0 and today's know."""
_NEAR_WHITE = 246
"""Pillow matches colours coarsely, and would use a palette entry brighter than this for the white page."""


def save_film(figure: MissionFigure, path: Path) -> None:
    """Writes the GIF. A figure without a trajectory gives a single frame."""
    if not figure.motions:
        figure.add_moments()
        figure.canvas.draw()
        _snapshot(figure).save(path, "GIF")
    else:
        _save_frames(figure, path)


def _snapshot(figure: MissionFigure) -> Image.Image:
    return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")


def _palette(picture: Image.Image, colours: Ints) -> Image.Image:
    """The picture's most common colours, plus those that may be too rare to be among them."""
    timed = np.vstack([colours, np.round(255 * to_rgba_array(COLOURS)[:, :3]).astype(int)])
    count = 255 - len(timed)
    # Pillow 9.0 pads a palette to 256 entries.
    common = np.reshape(picture.quantize(count).getpalette() or [], (-1, 3))[:count]
    common[common.min(axis=1) > _NEAR_WHITE] = 255
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([common, timed]).ravel().tolist())
    return palette


def _save_frames(figure: MissionFigure, path: Path) -> None:
    axes, canvas, trajectory = figure.world_axes, figure.canvas, figure.trajectory
    assert trajectory is not None
    cursors = [panel.axvline(0, color=INK, linewidth=0.7) for panel in figure.time_axes]
    names = list(axes.texts)
    clock = axes.annotate("", (1, 1), (0, 5), "axes fraction", "offset points", ha="right", size=SMALL)
    scenario = figure.scenario
    regions = [region.patch for region in figure.moving_regions]
    moving = [*regions, *(scenario.moving if scenario else ()), *trajectory.moving, *names, *cursors, clock]
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(canvas.figure.bbox)

    def frame(time: float) -> Image.Image:
        canvas.restore_region(background)
        trajectory.show(time)
        for region in figure.moving_regions:
            region.show(time)
        if scenario is not None:
            scenario.show(time)
        clock.set_text(f"{time:.1f} s")
        for cursor in cursors:
            cursor.set_xdata([time, time])
        for artist in moving:
            canvas.figure.draw_artist(artist)
        return _snapshot(figure)

    palette = _palette(frame(trajectory.duration), trajectory.colours)
    times = np.unique(np.linspace(0, trajectory.duration, _SCENARIO_FRAMES if scenario else _FRAMES))
    first, *others = [frame(time).quantize(palette=palette, dither=_NO_DITHER) for time in times]
    lengths = [_FRAME_MILLISECONDS] * len(others) + [_LAST_FRAME_MILLISECONDS]
    first.save(path, "GIF", save_all=True, append_images=others, duration=lengths, loop=0, optimize=True)
