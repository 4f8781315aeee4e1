import os
import stat

import pytest

from stl_planner.errors import LimitError, MissionError, StlPlannerError
from stl_planner.io.files import atomic_path, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_reads_the_same_in_every_unicode_encoding(tmp_path, encoding):
    (tmp_path / "a").write_bytes("café\r\nb\rc\n".encode(encoding))
    assert read_text(tmp_path / "a", MissionError, 100) == "café\nb\nc\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"a\ncaf\xe9\n", "line 2: the byte 0xe9 .* save the file as UTF-8"), (b"\0\0\0\0", "not a text file")],
)
def test_other_bytes_are_refused(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(MissionError, match=message):
        read_text(tmp_path / "a", MissionError, 100)


def test_a_large_or_missing_file_is_refused(tmp_path):
    with pytest.raises(MissionError, match="No such file"):
        read_text(tmp_path / "a", MissionError, 100)
    (tmp_path / "a").write_text("x" * 101)
    with pytest.raises(LimitError, match="100 bytes"):
        read_text(tmp_path / "a", MissionError, 100)


def write(path, text, failure=None):
    with atomic_path(path) as scratch:
        assert scratch.suffix == path.suffix
        scratch.write_text(text)
        if failure:
            raise failure


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write(tmp_path / "a.png", "old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "a.png", "new", KeyboardInterrupt)
    with pytest.raises(StlPlannerError, match="No space left"):
        write(tmp_path / "a.png", "new", OSError(28, "No space left on device"))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.png", "old")]


def test_a_link_and_a_mode_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link.json"
    real.touch(0o640)
    link.symlink_to(real)
    write(link, "new")
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", 0o640)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe", "new")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


@pytest.mark.parametrize(("name", "cause"), [("gone/a.json", "there is no folder"), ("", "it is a folder")])
def test_a_bad_place_is_named(tmp_path, name, cause):
    with pytest.raises(StlPlannerError, match=cause):
        write(tmp_path / name, "new")
