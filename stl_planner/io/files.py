"""Reads text as people save it, and writes files so that a failure leaves the old one whole."""

from __future__ import annotations

import codecs
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stl_planner.errors import LimitError, StlPlannerError

PathLike = str | os.PathLike[str]
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(
    path: PathLike, error: type[StlPlannerError], max_bytes: int, ascii_suffices: bool = False
) -> str:
    """A UTF-8, UTF-16 or UTF-32 file's text, with plain line ends. Raises `error` or LimitError.

    Where `ascii_suffices`, as in a table of numbers, any other encoding is read as Latin-1.
    """
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except (OSError, ValueError) as failure:
        raise error(f"{path}: cannot be read: {reason_of(failure)}") from None
    if too_large or len(data) > max_bytes:
        raise LimitError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as failure:
        if ascii_suffices and encoding == "utf-8" and b"\0" not in data:
            return plain_lines(data.removeprefix(codecs.BOM_UTF8).decode("latin-1"))
        line = data[: failure.start].decode(encoding, "replace").count("\n") + 1
        # Legacy code pages cannot be told apart, and a wrong guess would change a name.
        raise error(
            f"{path}, line {line}: the byte 0x{data[failure.start]:02x} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise error(f"{path}: this is not a text file")
    return plain_lines(text)


def plain_lines(text: str) -> str:
    """`text` with line feeds, and without a byte-order mark, a DOS end mark or a pasted Markdown fence."""
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    fence = re.match(r"```\w*(?=\n)", text)
    return text[fence.end() :].rstrip().removesuffix("```") if fence else text


def reason_of(failure: Exception) -> str:
    """Another library's error, as the end of one of our messages."""
    return (getattr(failure, "strerror", None) or str(failure) or type(failure).__name__)[:200].rstrip(".")


def _encoding_of(data: bytes) -> str:
    """The encoding by its byte-order mark, or else by the zero bytes that UTF-16 gives ASCII characters."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and 0 not in odd else "utf-8"


def check_writable(path: PathLike) -> None:
    """Raises StlPlannerError if `path` plainly cannot be written. Call it before long work."""
    try:
        cause = _why_unwritable(path)
    except (OSError, ValueError) as failure:
        cause = reason_of(failure)
    if cause:
        raise StlPlannerError(f"{path}: cannot be written: {cause}")


def _why_unwritable(path: PathLike) -> str:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        return "it is a folder"
    if not target.parent.is_dir():
        return f"there is no folder {target.parent}"
    if target.exists() and not os.access(target, os.W_OK):
        return "it is read-only"
    return "" if _is_stream(path) or os.access(target.parent, os.W_OK) else "its folder is read-only"


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yields a path, with the same suffix, whose file takes the place of `path` if the block succeeds.

    A link is followed and a file's mode is kept. A device or pipe is written to, not replaced.
    Raises StlPlannerError where the system refuses.
    """
    scratch = None
    try:
        check_writable(path)
        target, is_stream = Path(os.path.realpath(path)), _is_stream(path)
        folder = Path(tempfile.gettempdir()) if is_stream else target.parent
        scratch = folder / f".part-{secrets.token_hex(8)}{Path(path).suffix}"
        scratch.touch(exist_ok=False)
        if target.is_file():
            shutil.copymode(target, scratch)
        yield scratch
        if is_stream:
            Path(path).write_bytes(scratch.read_bytes())
        else:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
    except OSError as failure:
        raise StlPlannerError(f"{path}: cannot be written: {reason_of(failure)}") from None
    finally:
        if scratch is not None:
            with suppress(OSError):
                scratch.unlink()


def _is_stream(path: PathLike) -> bool:
    return Path(path).exists() and not Path(path).is_file()
