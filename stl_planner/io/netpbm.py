"""Reads PGM and PPM images. Before 9.2, Pillow refuses the plain forms, and ignores the greatest value."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PpmImagePlugin

from stl_planner.world.occupancy import check_map_size

_CHANNELS = {b"P2": 1, b"P3": 3, b"P5": 1, b"P6": 3}
_PLAIN = (b"P2", b"P3")
_BLOCK = 1 << 20
"""Bytes or samples that are read at a time."""
_MOST_DIGITS = 10
_COMMENT = re.compile(rb"#[^\r\n]*")


def read_netpbm(file: IO[bytes]) -> Image.Image:
    """The image in 8 bits a channel. Raises LimitError, and ValueError or Pillow's errors for damage."""
    magic = file.read(2)
    if magic not in _CHANNELS:
        file.seek(0)
        return PpmImagePlugin.PpmImageFile(file)
    width, height, greatest = (_header_number(file) for _ in range(3))
    if not (width and height and 0 < greatest < 65536):
        raise ValueError(f"its header gives {width} by {height} pixels, with values up to {greatest}")
    check_map_size(width, height)
    shades = np.rint(np.arange(greatest + 1) / greatest * 255).astype(np.uint8)
    samples, count = np.empty(height * width * _CHANNELS[magic], dtype=np.uint8), 0
    for block in _plain_samples(file) if magic in _PLAIN else _binary_samples(file, greatest):
        wanted = block[: len(samples) - count]
        if magic in _PLAIN and (wanted > greatest).any():
            raise ValueError(f"a pixel has the value {wanted.max()}, and the header allows {greatest}")
        samples[count : count + len(wanted)] = shades.take(wanted, mode="clip")
        count += len(wanted)
        if count == len(samples):
            return Image.fromarray(
                samples.reshape((height, width, 3) if _CHANNELS[magic] > 1 else (height, width))
            )
    raise ValueError(f"it has {count:,} of its {len(samples):,} values")


def _header_number(file: IO[bytes]) -> int:
    """Reads up to the one white space after it, where a binary image's pixels begin."""
    digits = b""
    while (byte := file.read(1)) and not (digits and byte.isspace()):
        if byte == b"#":
            while file.read(1) not in b"\r\n":
                pass
        elif not byte.isspace():
            digits += byte
        if len(digits) > _MOST_DIGITS:
            break
    return _number(digits)


def _number(word: bytes) -> int:
    if not word.isdigit() or len(word) > _MOST_DIGITS:
        raise ValueError(
            f"{word[:20].decode('latin-1')!r} is not a size or a pixel's value"
            if word
            else "its header is incomplete"
        )
    return int(word)


def _binary_samples(file: IO[bytes], greatest: int) -> Iterator[NDArray[np.integer]]:
    kind = np.dtype(">u2" if greatest > 255 else "u1")
    while block := file.read(_BLOCK * kind.itemsize):
        yield np.frombuffer(block, kind, len(block) // kind.itemsize)


def _plain_samples(file: IO[bytes]) -> Iterator[NDArray[np.integer]]:
    rest = b""
    while block := file.read(_BLOCK):
        text = rest + block
        # A comment or a number may go on in the next block.
        is_in_comment = text.rfind(b"#") > max(text.rfind(b"\n"), text.rfind(b"\r"))
        words = _COMMENT.sub(b" ", text).split()
        rest = b"#" if is_in_comment else b"" if text[-1:].isspace() else words.pop()[: _MOST_DIGITS + 1]
        yield np.array([_number(word) for word in words], dtype=np.int64)
    if rest not in (b"", b"#"):
        yield np.array([_number(rest)])
