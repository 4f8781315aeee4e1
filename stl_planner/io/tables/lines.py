"""Splits text into lines, and lines into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

DELIMITERS = ",;\t| "
_ECHO_NOTICE = re.compile(r"WARNING: |A message was lost|total count|---\s*$")
"""What `rostopic echo` and `ros2 topic echo` print between messages."""


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, one at a time, since a list of them would be several times the text."""
    return (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def is_comment(line: str, delimiter: str) -> bool:
    """Whether a line holds no data. A spreadsheet's error, such as #N/A, is data: its row must not vanish."""
    text = line.lstrip()
    if text.startswith("#"):
        return text[1:2] == " " or text[1:2].islower() or delimiter not in line
    return _ECHO_NOTICE.match(text) is not None


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each line. Between spaces, a unit in brackets stays with its name. Raises csv.Error."""
    if delimiter == " ":
        return (re.split(r"\s+(?![\s(\[])(?![^\s(\[]{1,9}[)\]])", line.strip()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def cells_of(line: str, delimiter: str) -> list[str]:
    """The stripped cells of one line, without the empty ones at its end."""
    cells = [cell.strip() for cell in next(rows_of([line[: csv.field_size_limit()]], delimiter), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells
