"""Reads an MCAP file that has no index, as when a power cut ended the recording.

`rosbags` refuses such a file, and the `mcap` library drops the unfinished chunk, which in a short recording
is the only one. The format is specified at https://mcap.dev/spec.
"""

from __future__ import annotations

import mmap
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from stl_planner.errors import TraceError
from stl_planner.io.decompression import PIECE_BYTES, decompressed

MCAP_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")
"""The opcode, and the length of what follows."""
_MESSAGE_FIELDS = struct.Struct("<H4xQ8x")
"""The channel and the log time."""
_CHUNK_FIELDS = struct.Struct("<16xQI")
"""The size and the checksum of the records inside."""
_FOOTER_FIELDS = struct.Struct("<9xQ12x8s")
"""Where the summary starts, and the closing magic."""
_BLOCK_BYTES = 1 << 16


class RawMessage(NamedTuple):
    """A message that is still serialised, and when it was logged."""

    topic: str
    kind: str
    nanoseconds: int
    data: bytes


def is_indexed(path: Path) -> bool:
    """Whether the file was closed, and has a summary."""
    with path.open("rb") as file:
        if file.seek(0, os.SEEK_END) < _FOOTER_FIELDS.size:
            return False
        file.seek(-_FOOTER_FIELDS.size, os.SEEK_END)
        summary, magic = _FOOTER_FIELDS.unpack(file.read())
    return magic == MCAP_MAGIC and summary > 0


class McapScan:
    """Iterates over the whole messages of a file, in its order, up to where it is cut off or damaged."""

    def __init__(self, path: Path) -> None:
        self.is_complete = False
        """Whether the scan has reached the record that follows the last message."""
        self.is_closed = False
        """Whether the file has its closing magic."""
        self._path = path
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}

    def __iter__(self) -> Iterator[RawMessage]:
        if self._path.stat().st_size <= len(MCAP_MAGIC):
            return
        with self._path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            self.is_closed = data[-len(MCAP_MAGIC) :] == MCAP_MAGIC
            try:
                yield from self._messages(data, len(MCAP_MAGIC), _end_of_data(data))
            except (EOFError, TraceError, struct.error, KeyError, UnicodeDecodeError):
                return

    def _messages(self, data: bytes | mmap.mmap, position: int, end: int) -> Iterator[RawMessage]:
        """Those of a run of records. Raises EOFError, or the error of a field, at the first broken one."""
        while position < end and not self.is_complete:
            opcode, length = _RECORD.unpack_from(data, position)
            start = position + _RECORD.size
            position = start + length
            # What a disk holds after the cut can fill a record up, but will hardly start another.
            following = data[position : min(position + _RECORD.size, end)] if position < end else b""
            written = min(position if _may_start_record(following) else position - 1, end) - start
            if opcode in (_DATA_END, _FOOTER):
                self.is_complete = length <= _FOOTER_FIELDS.size
                return
            if opcode == _CHUNK and written > 0:
                yield from self._chunk(data[start : min(position, len(data))], written)
            elif written < length or opcode == 0:
                raise EOFError
            elif opcode == _MESSAGE:
                channel, nanoseconds = _MESSAGE_FIELDS.unpack_from(data, start)
                payload = data[start + _MESSAGE_FIELDS.size : position]
                yield RawMessage(*self._channels[channel], nanoseconds, payload)
            elif opcode == _SCHEMA:
                self._schemas[struct.unpack_from("<H", data, start)[0]] = _string(data, start + 2)
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", data, start)
                self._channels[channel] = _string(data, start + 4), self._schemas.get(schema, "")

    def _chunk(self, body: bytes, written: int) -> Iterator[RawMessage]:
        """Only a checksum can tell whether the bytes after the first `written` belong to the chunk."""
        size, checksum = _CHUNK_FIELDS.unpack_from(body)
        records = _records_of(body[:written])
        if written < len(body) and checksum and checksum == zlib.crc32(padded := _records_of(body)):
            records = padded
        is_whole = len(records) == size
        if is_whole and checksum not in (0, zlib.crc32(records)):
            raise EOFError
        yield from self._messages(records, 0, len(records))
        if not is_whole:
            raise EOFError


def _records_of(chunk: bytes) -> bytes:
    compression = _string(chunk, _CHUNK_FIELDS.size)
    # The name of the compression has 4 bytes of length before it, and the records have 8.
    records = chunk[_CHUNK_FIELDS.size + 4 + len(compression) + 8 :]
    if not compression:
        return records
    pieces = (records[at : at + PIECE_BYTES] for at in range(0, len(records), PIECE_BYTES))
    return b"".join(decompressed(pieces, compression))


def _end_of_data(data: mmap.mmap) -> int:
    """The size without the unwritten tail: zeros, or the 0xff of erased flash memory."""
    for stop in range(len(data), 0, -_BLOCK_BYTES):
        start = max(stop - _BLOCK_BYTES, 0)
        if written := len(data[start:stop].rstrip(b"\0\xff")):
            return start + written
    return 0


def _may_start_record(head: bytes) -> bool:
    """Whether what there is of its length is below 4 GiB, or is all ones, as in an open chunk."""
    return not any(head[5:]) or head[1:] == b"\xff" * 8


def _string(data: bytes | mmap.mmap, position: int) -> str:
    (length,) = struct.unpack_from("<I", data, position)
    if position + 4 + length > len(data):
        raise EOFError
    return data[position + 4 : position + 4 + length].decode()
