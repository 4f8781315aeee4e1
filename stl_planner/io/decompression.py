"""Decompresses as much as there is of a stream that may be cut off."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator

from lz4.frame import LZ4FrameDecompressor

from stl_planner.errors import TraceError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
PIECE_BYTES = 4096
"""The size of piece to feed: an error loses the output of the piece that it is in."""
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": LZ4FrameDecompressor}


def decompressed(pieces: Iterable[bytes], compression: str) -> Iterator[bytes]:
    """The content of zstd or lz4 frames, up to their end or the first damage. Raises TraceError."""
    if compression not in _DECOMPRESSORS:
        raise TraceError(f"the compression '{compression:.20}' is not supported")
    decompressor = _DECOMPRESSORS[compression]()
    for piece in pieces:
        rest = piece
        while rest:
            try:
                yield decompressor.decompress(rest)
            # lz4 has no error type of its own.
            except (zstd.ZstdError, RuntimeError):
                return
            rest = b""
            if decompressor.eof:
                rest, decompressor = decompressor.unused_data, _DECOMPRESSORS[compression]()
