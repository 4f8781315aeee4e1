"""A sheet as an animated GIF. The still parts are drawn once, and the colours are chosen once."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from stl_planner.visualization.figure import MissionFigure
from stl_planner.visualization.style import INK, SMALL
from stl_planner.visualization.trajectory import TrajectoryArtists

_FRAMES = 64
_TIME_COLOURS = 80
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 90, 2000


def save_film(layout: MissionFigure, path: Path) -> None:
    if layout.trail is None:
        layout.canvas.draw()
        _snapshot(layout).save(path, "GIF")
    else:
        _save_frames(layout, layout.trail, path)


def _snapshot(layout: MissionFigure) -> Image.Image:
    return Image.fromarray(np.asarray(layout.canvas.buffer_rgba())).convert("RGB")


def _palette(picture: Image.Image, trail: TrajectoryArtists) -> Image.Image:
    """The trail is thin, so its colours are set aside before the picture's most common ones are chosen."""
    timed = trail.line.cmap(np.linspace(0, 1, _TIME_COLOURS), bytes=True)[:, :3]
    common = np.reshape(picture.quantize(255 - _TIME_COLOURS).getpalette() or [], (-1, 3))
    # Pillow matches colours coarsely, and would take a near white for the paper's.
    common[common.min(axis=1) > 246] = 255
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([common, timed]).ravel().tolist())
    return palette


def _save_frames(layout: MissionFigure, trail: TrajectoryArtists, path: Path) -> None:
    axes, canvas = layout.world_axes, layout.canvas
    cursors = [panel.axvline(0, color=INK, linewidth=0.7) for panel in layout.time_axes]
    names = list(axes.texts)
    clock = axes.annotate("", (1, 1), (0, 5), "axes fraction", "offset points", ha="right", size=SMALL)
    moving = [*trail.moving, *names, *cursors, clock]
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    still = canvas.copy_from_bbox(layout.figure.bbox)

    def frame(time: float) -> Image.Image:
        canvas.restore_region(still)
        trail.show(time)
        clock.set_text(f"{time:.1f} s")
        for cursor in cursors:
            cursor.set_xdata([time, time])
        for artist in moving:
            layout.figure.draw_artist(artist)
        return _snapshot(layout)

    palette = _palette(frame(trail.drive.duration), trail)
    times = np.unique(np.linspace(0, trail.drive.duration, _FRAMES))
    first, *others = [frame(time).quantize(palette=palette, dither=Image.Dither.NONE) for time in times]
    lengths = [_FRAME_MILLISECONDS] * len(others) + [_LAST_FRAME_MILLISECONDS]
    first.save(path, "GIF", save_all=True, append_images=others, duration=lengths, loop=0, optimize=True)
