"""Reads the map files of ROS's map_server: a YAML file that names an image."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import MapError, StlPlannerError
from stl_planner.io.files import PathLike, read_text, reason_of
from stl_planner.io.yaml_tree import Node, compose
from stl_planner.world.occupancy import UNKNOWN, Grid, OccupancyMap, check_map_size

_REQUIRED = ("image", "resolution", "origin", "occupied_thresh", "free_thresh")
_TRUTHS = {
    "0": False,
    "1": True,
    "false": False,
    "true": True,
    "no": False,
    "yes": True,
    "off": False,
    "on": True,
}
_FORMATS: dict[bytes, Callable[[IO[bytes]], Image.Image]] = {
    b"P": PpmImagePlugin.PpmImageFile,
    b"\x89": PngImagePlugin.PngImageFile,
    b"B": BmpImagePlugin.BmpImageFile,
    b"\xff": JpegImagePlugin.JpegImageFile,
}
_STRIP_CELLS = 1 << 20


class FileGrid(Grid):
    """A grid that remembers the file that it was read from."""

    path: Path


@dataclass(frozen=True)
class _Palette:
    """How a pixel's brightness becomes a cell's value."""

    mode: str
    negate: bool
    free: float
    occupied: float

    def cells(self, shades: Floats) -> NDArray[np.int8]:
        """For shades from 0, black, to 1, white."""
        if self.mode == "raw":
            percent = np.round(shades * 255)
            return np.where(percent <= 100, percent, UNKNOWN).astype(np.int8)
        occupancy = shades if self.negate else 1 - shades
        share = (occupancy - self.free) / max(self.occupied - self.free, 1e-12)
        between = np.rint(100 * share) if self.mode == "scale" else UNKNOWN
        return np.select([occupancy > self.occupied, occupancy < self.free], [100, 0], between).astype(
            np.int8
        )


def load_map(path: PathLike, keepout: PathLike | None = None, unknown_is_free: bool = False) -> OccupancyMap:
    """A map file, with an optional keep-out mask laid over it. Raises MapError or LimitError."""
    static = load_grid(path, unknown_is_free)
    return OccupancyMap(static, keepout=None if keepout is None else load_mask(keepout))


def load_mask(path: PathLike) -> FileGrid:
    """A keep-out mask, in which only occupied cells block. Raises MapError or LimitError."""
    return load_grid(path, unknown_is_free=True)


def load_grid(path: PathLike, unknown_is_free: bool = False) -> FileGrid:
    """The cells of one map file. Raises MapError or LimitError."""
    path = _existing(Path(path), "map file")
    if path.suffix.lower() in (".pgm", ".png"):
        raise MapError(f"{path}: this is a map's image; name the YAML file that describes it")
    root = compose(read_text(path, MapError, limits.YAML_BYTES), str(path), MapError)
    # Other tools add keys of their own, which map_server ignores too.
    keys = root.entries((*_REQUIRED, "negate", "mode"), closed=False)
    for name in _REQUIRED:
        if name not in keys:
            raise MapError(f"{path}: the key '{name}' is missing")
    resolution, origin = keys["resolution"].number(), keys["origin"].numbers(3, "[x, y, yaw]")
    with keys["resolution"].blamed():
        Grid([[0]], resolution)
    with keys["origin"].blamed():
        Grid([[0]], resolution, origin)
    palette, image = _palette(keys), named_path(keys["image"], path.parent)
    with keys["image"].blamed():
        grid = FileGrid(_read_cells(_existing(image, "image"), palette), resolution, origin, unknown_is_free)
    grid.path = path.absolute()
    return grid


def named_path(node: Node, directory: Path | None) -> Path:
    """The file that a YAML value names, relative to `directory`."""
    name = node.text("a file's name").replace("\\", "/")
    path = Path.home() / name[2:] if name.startswith("~/") else Path(name)
    if directory is None and not path.is_absolute():
        raise node.error(f"'{name}' must be an absolute path, as this text is not in a file")
    return path if directory is None else directory / path


def _existing(path: Path, what: str) -> Path:
    """Pipes and devices are refused, since reading one may never end."""
    try:
        if path.is_file():
            return path
    except OSError as failure:
        raise MapError(f"the {what} {str(path)[:200]} cannot be read: {reason_of(failure)}") from None
    raise MapError(f"the {what} {path} {'is not a file' if path.exists() else 'does not exist'}")


def _palette(keys: dict[str, Node]) -> _Palette:
    free, occupied = keys["free_thresh"].number(), keys["occupied_thresh"].number()
    for name, value in (("free_thresh", free), ("occupied_thresh", occupied)):
        if not 0 <= value <= 1:
            raise keys[name].error(f"must be from 0 to 1, not {value:g}")
    if free > occupied:
        raise keys["free_thresh"].error(f"{free:g} is above occupied_thresh, {occupied:g}")
    mode = keys["mode"].choice(("trinary", "scale", "raw")) if "mode" in keys else "trinary"
    return _Palette(mode, "negate" in keys and _TRUTHS[keys["negate"].choice(_TRUTHS)], free, occupied)


def _read_cells(path: Path, palette: _Palette) -> NDArray[np.int8]:
    try:
        with path.open("rb") as file:
            # Image.open would apply Pillow's size limit before ours, and try every format that it knows.
            reader = _FORMATS.get(file.read(1))
            if reader is None:
                raise MapError(f"the image {path} is not a PGM, PNG, BMP or JPEG file")
            file.seek(0)
            image = reader(file)
            width, height = image.size
            check_map_size(width, height)
            image.load()
            cells = np.empty((height, width), dtype=np.int8)
            rows = max(1, _STRIP_CELLS // width)
            for top in range(0, height, rows):
                strip = image.crop((0, top, width, min(top + rows, height)))
                cells[::-1][top : top + rows] = _strip_cells(strip, palette)
            return cells
    except StlPlannerError:
        raise
    except (OSError, ValueError, SyntaxError, EOFError) as failure:
        raise MapError(f"the image {path} is cut off or damaged: {reason_of(failure)}") from None


def _strip_cells(strip: Image.Image, palette: _Palette) -> NDArray[np.int8]:
    opaque = None
    if strip.mode.startswith("I"):
        levels, white = np.asarray(strip), 65535
        if "transparency" in strip.info:
            opaque = levels != strip.info["transparency"]
    elif strip.mode == "L" and not strip.has_transparency_data:
        levels, white = np.asarray(strip), 255
    else:
        pixels = np.asarray(strip.convert("RGBA"))
        levels, white = pixels[..., :3].sum(axis=-1, dtype=np.uint16), 3 * 255
        opaque = pixels[..., 3] == 255
    cells = palette.cells(np.arange(white + 1) / white)[levels]
    if opaque is not None and palette.mode != "raw":
        cells[~opaque] = UNKNOWN
    return cells
