"""Opens the storage files of a bag. What `rosbags` cannot read as it is goes into a temporary copy."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from stl_planner.errors import TraceError
from stl_planner.io.bag_files import storage_files
from stl_planner.io.bag_topics import TYPES
from stl_planner.io.decompression import PIECE_BYTES, ZSTD_MAGIC, decompressed
from stl_planner.io.mcap_recovery import MCAP_MAGIC, McapScan, RawMessage, is_indexed

_SUFFIXES = {MCAP_MAGIC: ".mcap", b"SQLite f": ".db3"}
"""By a file's first eight bytes."""


class BagStorage:
    """The serialised messages of a bag, until `resources` is closed. The bag's own files are only read.

    Raises TraceError, or for a damaged file the error of the library that meets the damage.
    """

    def __init__(self, path: Path, types: Typestore, resources: ExitStack) -> None:
        self._types, self._resources = types, resources
        self._readers: list[Reader] = []
        self._left_out = 0
        files, self.warnings = storage_files(path)
        for index, file in enumerate(files):
            readable, scan = self._readable(file)
            self._readers.append(resources.enter_context(Reader(readable)))
            if scan is not None and not scan.is_complete:
                # A drive with a gap in it might be judged to meet a mission that it did not.
                self._warn_of_cut("the bag" if len(files) == 1 else file.name, len(files) - index - 1)
                break
            if scan is not None and not scan.is_closed:
                self.warnings.append(f"{file.name} is cut off after its last message; {self._extent()}")

    @property
    def topics(self) -> dict[str, str]:
        """The type of each topic that has a message."""
        return {c.topic: c.msgtype for reader in self._readers for c in reader.connections if c.msgcount}

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Those of `topics`, in log order."""
        kinds = self.topics
        for reader in self._readers:
            wanted = [c for c in reader.connections if c.topic in topics and c.msgtype == kinds[c.topic]]
            for connection, nanoseconds, data in reader.messages(wanted) if wanted else ():
                # A recorder can compress each message, and CDR never starts as zstd does.
                plain = b"".join(decompressed([data], "zstd")) if data[:4] == ZSTD_MAGIC else data
                yield RawMessage(connection.topic, connection.msgtype, nanoseconds, plain)

    def _readable(self, file: Path) -> tuple[Path, McapScan | None]:
        """A file that `rosbags` can open, and the scan that made it if there was one."""
        plain = self._unpacked(file) if _start_of(file).startswith(ZSTD_MAGIC) else file
        start = _start_of(plain)
        suffix = _SUFFIXES.get(start)
        if suffix is None and not (
            MCAP_MAGIC.startswith(start.rstrip(b"\0\xff")) and ".db3" not in file.name
        ):
            raise TraceError(f"the bag is cut off or damaged: {file.name} is neither MCAP nor sqlite3")
        if suffix is None or (suffix == ".mcap" and not is_indexed(plain)):
            scan = McapScan(plain)
            return self._indexed(scan), scan
        if plain.suffix == suffix:
            return plain, None
        # `rosbags` goes by the suffix.
        alias = self._scratch() / f"bag{suffix}"
        alias.symlink_to(plain.resolve())
        return alias, None

    def _unpacked(self, file: Path) -> Path:
        copy = self._scratch() / file.stem
        with file.open("rb") as source, copy.open("wb") as target:
            target.writelines(decompressed(iter(partial(source.read, PIECE_BYTES), b""), "zstd"))
        return copy

    def _indexed(self, scan: McapScan) -> Path:
        """A copy of the messages that can play a role, which leaves out the bulk of cameras and lasers."""
        folder = self._scratch() / "bag"
        connections: dict[tuple[str, str], Connection] = {}
        with Writer(folder, version=8, storage_plugin=StoragePlugin.SQLITE3) as writer:
            for topic, kind, nanoseconds, data in scan:
                if kind in TYPES.values():
                    if (topic, kind) not in connections:
                        connections[topic, kind] = writer.add_connection(topic, kind, typestore=self._types)
                    writer.write(connections[topic, kind], nanoseconds, data)
                else:
                    self._left_out += 1
        return folder / "bag.db3"

    def _scratch(self) -> Path:
        return Path(self._resources.enter_context(TemporaryDirectory(prefix="stl_planner-")))

    def _warn_of_cut(self, name: str, files_left: int) -> None:
        if not self.topics:
            raise TraceError("the bag is cut off or damaged before its first usable message")
        rest = f", and not the {files_left} later file{'s' * (files_left > 1)}" if files_left else ""
        self.warnings.append(f"{name} is cut off, as by a power cut; {self._extent()}{rest}")

    def _extent(self) -> str:
        readers = [reader for reader in self._readers if reader.message_count]
        seconds = (readers[-1].end_time - readers[0].start_time) / 1e9 if readers else 0.0
        count = self._left_out + sum(reader.message_count for reader in readers)
        return f"read the first {seconds:.1f} s ({count:,} messages)"


def _start_of(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(len(MCAP_MAGIC))
