"""Reads the map files of ROS's map_server: a YAML file that names an image."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin

from stl_planner import limits
from stl_planner.arrays import Bools, Ints
from stl_planner.errors import MapError, StlPlannerError, StlPlannerWarning
from stl_planner.io.files import PathLike, read_text, reason_of
from stl_planner.io.netpbm import read_netpbm
from stl_planner.io.yaml_tree import Node, compose
from stl_planner.world.occupancy import OCCUPIED_FROM, UNKNOWN, Grid, OccupancyMap, check_map_size
from stl_planner.world.speed_mask import SpeedMask, SpeedScale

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
    b"P": read_netpbm,
    b"\x89": PngImagePlugin.PngImageFile,
    b"B": BmpImagePlugin.BmpImageFile,
    b"\xff": JpegImagePlugin.JpegImageFile,
}
_STRIP_CELLS = 1 << 20
"""Pixels that are converted at a time, so that a large image needs little memory beyond its own."""
_SHADES = 256
_LUMA = np.array([306, 601, 117], dtype=np.uint32)
"""The shares of red, green and blue in grey, in 1024ths: Rec. 601, as in map_server's image library."""
_SAVED_WALL, _SAVED_UNEXPLORED, _SAVED_FLOOR = 0, 205, 254
"""The shades that map savers write."""
_NEARBY_SHADES = 3
"""Shades on each side that are about as common as 205 where it is only a step of a gradient."""


class MapWarning(StlPlannerWarning):
    """A map that loads as map_server loads it, but likely not as its author meant."""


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

    @cached_property
    def cells(self) -> NDArray[np.int8]:
        """The cell for each shade from 0, black, to 255, white."""
        shades = np.arange(_SHADES)
        if self.mode == "raw":
            return np.where(shades <= 100, shades, UNKNOWN).astype(np.int8)
        # Single precision, as in map_server, decides a shade that lies on a threshold.
        brightness = shades.astype(np.float32) / np.float32(_SHADES - 1)
        occupancy = brightness if self.negate else 1 - brightness
        free, occupied = np.float32(self.free), np.float32(self.occupied)
        share = (occupancy - free) / np.maximum(occupied - free, np.float32(1e-12))
        between = np.floor(100 * share + 0.5) if self.mode == "scale" else UNKNOWN
        return np.select([occupancy <= free, occupancy >= occupied], [0, 100], between).astype(np.int8)

    def frees_unexplored(self, counts: Ints) -> bool:
        """Whether a map saver's grey for unexplored cells is free, given the pixels of each shade."""
        grey = counts[_SAVED_UNEXPLORED]
        if self.negate or not 0 <= self.cells[_SAVED_UNEXPLORED] < OCCUPIED_FROM:
            return False
        nearby = counts[_SAVED_UNEXPLORED - _NEARBY_SHADES : _SAVED_UNEXPLORED + _NEARBY_SHADES + 1].sum()
        # With nothing whiter, the grey is the floor itself.
        if grey <= nearby - grey or not counts[_SAVED_FLOOR:].any():
            return False
        # In a scaled map, greys are meant as costs, unless the image has a saver's three shades alone.
        return (
            self.mode == "trinary"
            or counts[[_SAVED_WALL, _SAVED_UNEXPLORED, _SAVED_FLOOR]].sum() == counts.sum()
        )


def load_map(path: PathLike, keepout: PathLike | None = None, unknown_is_free: bool = False) -> OccupancyMap:
    """A map file, with an optional keep-out mask laid over it. Raises MapError or LimitError."""
    static = load_grid(path, unknown_is_free)
    return OccupancyMap(static, keepout=None if keepout is None else load_mask(keepout))


def load_mask(path: PathLike) -> FileGrid:
    """A keep-out mask, in which only occupied cells block. Raises MapError or LimitError."""
    return load_grid(path, unknown_is_free=True)


def load_speed_mask(
    path: PathLike,
    base: float = SpeedScale.base,
    multiplier: float = SpeedScale.multiplier,
    unit: str = SpeedScale.unit,
) -> SpeedMask:
    """One of Nav2's speed masks. A cell's limit is `base` + `multiplier` · value, in `unit`.

    That is "percent" of the top speed, or "m/s". Raises MapError or LimitError.
    """
    scale, grid = SpeedScale(base, multiplier, unit), load_mask(path)
    mask = SpeedMask(grid, scale)
    if not mask.levels:
        is_trinary = np.isin(grid.cells, (UNKNOWN, 0, 100)).all() and (grid.cells == UNKNOWN).any()
        cause = "its greys are unknown cells without 'mode: scale'" if is_trinary else f"a limit is {scale}"
        mask.warnings.append(f"the speed mask {grid.path.name} limits nothing; {cause}")
    return mask


def load_grid(path: PathLike, unknown_is_free: bool = False) -> FileGrid:
    """The cells of one map file. Warns if unexplored grey is free. Raises MapError or LimitError."""
    path = _existing(Path(path), "map file")
    if path.suffix.lower() in (".pgm", ".png"):
        raise MapError(f"{path}: this is a map's image; name the YAML file that describes it")
    root = compose(read_text(path, MapError, limits.YAML_BYTES), str(path), MapError)
    # Other tools add keys of their own, which map_server ignores too.
    keys = root.entries((*_REQUIRED, "negate", "mode"), closed=False)
    for name in _REQUIRED:
        if name not in keys:
            raise MapError(f"{path}: the key '{name}' is missing")
    resolution, origin = keys["resolution"].number(), _origin(keys["origin"])
    with keys["resolution"].blamed():
        Grid([[0]], resolution)
    with keys["origin"].blamed():
        Grid([[0]], resolution, origin)
    palette, image = _palette(keys), named_path(keys["image"], path.parent)
    with keys["image"].blamed():
        cells, counts = _read_cells(_existing(image, "image"), palette)
        grid = FileGrid(cells, resolution, origin, unknown_is_free)
    if not unknown_is_free and palette.frees_unexplored(counts):
        _warn_of_grey(keys, palette, counts[_SAVED_UNEXPLORED] / cells.size)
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


def _origin(node: Node) -> list[float]:
    is_nan = [item.value.lstrip("+-.").casefold().startswith("nan") for item in node.children]
    if is_nan == [False, False, True]:
        raise node.error(
            f"the yaw is {node.children[2].value[:40]}, which a map saver writes when the mapper leaves the "
            "map's orientation unset; replace it with 0"
        )
    if any(is_nan):
        raise node.error(
            "the position is not a number; write that of the image's lower-left corner in metres, "
            "as in [-10, -10, 0], or save the map again"
        )
    return node.numbers(3, "[x, y, yaw]")


def _warn_of_grey(keys: dict[str, Node], palette: _Palette, share: float) -> None:
    if palette.mode == "trinary":
        key, cause, remedy = "free_thresh", f"{palette.free:g}", "'free_thresh: 0.196'"
    else:
        key, cause, remedy = "mode", palette.mode, "'mode: trinary' and 'free_thresh: 0.196'"
    note = keys[key].error(
        f"{cause} makes the grey of unexplored cells ({_SAVED_UNEXPLORED}, {100 * share:.2g}% of the image) "
        f"free, so a plan may cross them; set {remedy} to keep out of them, "
        "or say 'unknown: free' in the mission's map if that is meant"
    )
    warnings.warn(str(note), MapWarning, stacklevel=3)


def _palette(keys: dict[str, Node]) -> _Palette:
    free, occupied = keys["free_thresh"].number(), keys["occupied_thresh"].number()
    for name, value in (("free_thresh", free), ("occupied_thresh", occupied)):
        if not 0 <= value <= 1:
            raise keys[name].error(f"must be from 0 to 1, not {value:g}")
    if free > occupied:
        raise keys["free_thresh"].error(f"{free:g} is above occupied_thresh, {occupied:g}")
    mode = keys["mode"].choice(("trinary", "scale", "raw")) if "mode" in keys else "trinary"
    return _Palette(mode, "negate" in keys and _TRUTHS[keys["negate"].choice(_TRUTHS)], free, occupied)


def _read_cells(path: Path, palette: _Palette) -> tuple[NDArray[np.int8], Ints]:
    """The cells with the bottom row first, and the number of opaque pixels of each shade."""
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
            counts = np.zeros(_SHADES, dtype=np.intp)
            rows = max(1, _STRIP_CELLS // width)
            for top in range(0, height, rows):
                shades, opaque = _shades(image.crop((0, top, width, min(top + rows, height))))
                strip = palette.cells[shades]
                if opaque is not None and palette.mode != "raw":
                    strip[~opaque], shades = UNKNOWN, shades[opaque]
                cells[::-1][top : top + rows] = strip
                counts += np.bincount(shades.ravel(), minlength=_SHADES)
            return cells, counts
    except StlPlannerError:
        raise
    except (OSError, ValueError, SyntaxError, EOFError) as failure:
        raise MapError(f"the image {path} is cut off or damaged: {reason_of(failure)}") from None


def _shades(strip: Image.Image) -> tuple[NDArray[np.uint8], Bools | None]:
    """The pixels in 8-bit grey, and which of them are opaque if any may not be."""
    if strip.mode.startswith("I"):
        levels = np.asarray(strip)
        opaque = levels != strip.info["transparency"] if "transparency" in strip.info else None
        return np.rint(levels / (65535 / 255)).astype(np.uint8), opaque
    if strip.mode == "L" and "transparency" not in strip.info:
        return np.asarray(strip), None
    pixels = np.asarray(strip.convert("RGBA"))
    return (pixels[..., :3] @ _LUMA // _LUMA.sum()).astype(np.uint8), pixels[..., 3] == 255
