"""Bags that are compressed, split, or cut off by a power cut."""

import shutil
import struct
import tempfile
import warnings
import zlib

import lz4.frame
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from stl_planner.cli.main import main
from stl_planner.errors import StlPlannerWarning, TraceError
from stl_planner.io.decompression import zstd
from stl_planner.io.recording import message_types
from test.support import bags
from test.support.bags import read_bag

ODOMETRY = "nav_msgs/msg/Odometry"
COMPRESSORS = {"": bytes, "zstd": zstd.compress, "lz4": lz4.frame.compress}


def payload(index):
    message = bags.odometry(index + 1, index + 0.1, speed=0.3)
    message.twist.covariance[-1] = 0.7
    return bytes(message_types().serialize_cdr(message, ODOMETRY))


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def string(text):
    return struct.pack("<I", len(text)) + text.encode()


def unclosed(indices, compression="", per_chunk=10):
    """An MCAP file as a recorder has it before it closes it. No `compression` at all gives no chunks."""
    data = b"\x89MCAP0\r\n" + record(1, string("ros2") + string(""))
    records = record(3, b"\1\0" + string(ODOMETRY) + string("ros2msg") + string(""))
    records += record(4, b"\1\0\1\0" + string("/odom") + string("cdr") + string(""))
    for at in range(0, len(indices), per_chunk):
        for index in indices[at : at + per_chunk]:
            records += record(5, struct.pack("<HIQQ", 1, 0, index * 10**9, 0) + payload(index))
        if compression is not None:
            packed = COMPRESSORS[compression](records)
            head = struct.pack("<QQQI", 0, 0, len(records), zlib.crc32(records)) + string(compression)
            records = record(6, head + struct.pack("<Q", len(packed)) + packed)
        data, records = data + records, b""
    return data


def written(folder, indices, storage=StoragePlugin.MCAP, mode=None):
    writer = Writer(folder, version=8, storage_plugin=storage)
    if mode is not None:
        writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/odom", ODOMETRY, typestore=message_types())
        for index in indices:
            writer.write(connection, index * 10**9, payload(index))
    return next(file for file in folder.iterdir() if file.suffix != ".yaml")


def read(path):
    """How many messages there are, which must be the first ones and unharmed, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StlPlannerWarning)
        found = [bytes(message_types().serialize_cdr(entry.message, ODOMETRY)) for entry in read_bag(path)]
    assert found == [payload(index) for index in range(len(found))]
    return len(found), " ".join(str(warning.message) for warning in caught)


def split_bag(tmp_path, listed=3):
    folder = tmp_path / "run"
    folder.mkdir()
    for index in range(3):
        file = written(tmp_path / f"part{index}", range(10 * index, 10 * index + 10))
        shutil.copy(file, folder / f"run_{index + 9}.mcap")
    if listed:
        names = [f"run_{index + 9}.mcap" for index in range(listed)]
        (folder / "metadata.yaml").write_text(
            f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}"
        )
    return folder


@pytest.mark.parametrize("storage", StoragePlugin)
@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_a_compressed_bag_is_read_as_a_folder_and_bare(tmp_path, storage, mode):
    file = written(tmp_path / "bag", range(5), storage, mode)
    assert read(file.parent) == read(file) == (5, "")
    (file.parent / "metadata.yaml").unlink()
    assert read(file.parent) == read(file.rename(tmp_path / "renamed.zstd")) == (5, "")


@pytest.mark.parametrize("compression", [None, "", "zstd", "lz4"])
@pytest.mark.parametrize("tail", [b"", bytes(70_000), b"\xff" * 9000], ids=["end", "zeros", "ones"])
def test_a_file_cut_anywhere_gives_its_whole_messages(tmp_path, compression, tail):
    data, file, counts = unclosed(range(30), compression), tmp_path / "cut.mcap", []
    first_chunk = len(unclosed(range(10), compression))
    for size in [*range(first_chunk + 1, len(data), len(data) // 9), len(data)]:
        file.write_bytes(data[:size] + tail)
        count, warning = read(file)
        assert f"read the first {count - 1}.0 s ({count} messages)" in warning
        assert file.read_bytes() == data[:size] + tail
        if not compression:
            assert count == sum(payload(index) in data[:size] for index in range(30))
        counts.append(count)
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (10, 30)


@pytest.mark.parametrize("compression", ["zstd", "lz4"])
def test_the_whole_blocks_of_a_compressed_chunk_are_read(tmp_path, compression):
    (tmp_path / "cut.mcap").write_bytes(unclosed(range(400), compression, per_chunk=400)[:-30])
    assert 300 < read(tmp_path / "cut.mcap")[0] < 400


def test_a_message_that_is_filled_up_with_other_data_is_not_read(tmp_path):
    (tmp_path / "cut.mcap").write_bytes(unclosed(range(5), None)[:-600] + b"old text " * 200)
    assert read(tmp_path / "cut.mcap")[0] == 4


def test_a_chunk_with_a_wrong_checksum_ends_the_reading(tmp_path):
    data = bytearray(unclosed(range(30)))
    data[data.index(payload(15)) + 40] ^= 1
    (tmp_path / "cut.mcap").write_bytes(data)
    assert read(tmp_path / "cut.mcap")[0] == 10


def test_messages_are_put_in_log_order(tmp_path):
    (tmp_path / "cut.mcap").write_bytes(unclosed([3, 0, 2, 1], per_chunk=2))
    assert read(tmp_path / "cut.mcap")[0] == 4


def test_a_file_that_lacks_only_its_summary_is_read_whole(tmp_path):
    file = written(tmp_path / "bag", range(5))
    file.write_bytes(file.read_bytes()[:-50])
    count, warning = read(file.parent)
    assert count == 5
    assert "after its last message" in warning


def test_a_compressed_file_that_is_cut_off_gives_its_whole_blocks(tmp_path):
    file = written(tmp_path / "bag", range(400), mode=CompressionMode.FILE)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    count, warning = read(file)
    assert 100 < count < 400
    assert "cut off" in warning


@pytest.mark.parametrize("size", [0, 5, 8, 20, 60, 400])
@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["end", "zeros"])
def test_a_file_cut_before_its_first_message_is_refused(tmp_path, size, tail):
    (tmp_path / "cut.mcap").write_bytes(unclosed(range(5))[:size] + tail)
    with pytest.raises(TraceError, match="cut off or damaged before its first"):
        read(tmp_path / "cut.mcap")


@pytest.mark.parametrize(
    "metadata", ["whole", None, b"", bytes(300), b"rosbag2_bagfile_information:\n  vers"]
)
@pytest.mark.parametrize(
    ("last", "expected"), [(unclosed(range(20, 30))[:-100], 29), (b"", 20)], ids=["cut", "empty"]
)
def test_the_last_of_several_files_may_be_cut_off(tmp_path, metadata, last, expected):
    folder = split_bag(tmp_path, 3 if metadata == "whole" else 0)
    if isinstance(metadata, bytes):
        (folder / "metadata.yaml").write_bytes(metadata)
    (folder / "run_11.mcap").write_bytes(last)
    (folder / "run_10.mcap.zstd").write_bytes(b"\x28\xb5")
    count, warning = read(folder)
    assert count == expected
    assert f"run_11.mcap is cut off, as by a power cut; read the first {expected - 1}.0 s" in warning


def test_no_drive_is_read_across_a_gap(tmp_path):
    folder = split_bag(tmp_path)
    (folder / "run_10.mcap").write_bytes(unclosed(range(10, 15)))
    count, warning = read(folder)
    assert (count, "not the 1 later file" in warning) == (15, True)
    (folder / "run_10.mcap").unlink()
    with pytest.raises(TraceError, match="missing: run_10"):
        read(folder)
    (folder / "metadata.yaml").unlink()
    with pytest.raises(TraceError, match="not consecutive parts"):
        read(folder)


def test_metadata_that_disagrees_about_the_last_file_gives_a_warning(tmp_path):
    folder = split_bag(tmp_path, listed=2)
    assert read(folder) == (20, f"{folder}: run_11.mcap is not read, as metadata.yaml does not list it")
    (folder / "run_10.mcap").unlink()
    assert read(folder) == (10, f"{folder}: read 1 of 2 files, as the rest are missing: run_10.mcap")


@pytest.mark.parametrize("command", ["check", "replay"])
def test_a_cut_bag_is_undecided_with_one_warning_and_leaves_no_files(tmp_path, monkeypatch, capsys, command):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "errand.yaml").write_text(bags.ERRAND)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    file = bags.record(tmp_path / "drive.mcap", bags.straight_drive(rate=1))
    file.write_bytes(file.read_bytes()[:-6000])
    assert main([command, str(file), str(tmp_path / "errand.yaml")]) == 1
    out, err = capsys.readouterr()
    assert ("undecided" in out, err.count("is cut off")) == (True, 1)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["drive.mcap", "errand.yaml", "scratch"]
