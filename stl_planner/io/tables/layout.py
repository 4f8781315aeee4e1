"""Finds where a table starts, what separates its cells, and what its columns are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from stl_planner.errors import TraceError
from stl_planner.io.tables.columns import ROBOT, STAMP, TIME, Column, Rank, Vocabulary
from stl_planner.io.tables.headerless import guess_header, is_number
from stl_planner.io.tables.lines import DELIMITERS, cells_of, is_comment, lines_of, rows_of

_TITLE_LINES = 100
"""Lines within which the table must start."""
_SAMPLED_ROWS = 200
"""Rows, spread over a file without a header, from which its format is told."""
_LONGEST_HEADER = 130_000
"""Characters of a line that are looked at. The csv module refuses a longer cell."""
_FIRST_TRANSFORM = "field.transforms0."
_WITHOUT_HEADER = (
    "; without one, only TUM, EuRoC and `ros2 topic echo --csv` of a stamped pose, odometry or /tf are read"
)


class HeaderError(TraceError):
    """No line names the columns that are needed."""


@dataclass(frozen=True)
class Layout:
    """The form of one table. Its rows follow the first `skipped` lines."""

    skipped: int
    delimiter: str
    header: list[str]
    columns: list[Column]
    counts_nanoseconds: bool = False
    """Whether the format's times are nanoseconds although no unit says so."""
    repeats_from: int | None = None
    """Where the cells start that a row holds once for each transform of a TFMessage."""
    has_header: bool = True
    doubt: str = ""

    @property
    def is_export(self) -> bool:
        """Whether a tool wrote the table from a stream of messages, which may come late or be cut off."""
        return all(column.rank is Rank.EXPORTED for column in self.columns if column.quantity == "x")


def find_layout(text: str, origin: str, vocabulary: Vocabulary) -> Layout:
    """The layout by the first line that names a time, x and y, or else by the rows. Raises TraceError."""
    top = list(islice(lines_of(text), _TITLE_LINES))
    nearest, least_missing = 1, ["t", "x", "y"]
    for number, line in enumerate(top, start=1):
        for delimiter in DELIMITERS:
            header = _header_of(line, delimiter)
            missing = _missing(vocabulary.columns_of(header))
            # A title such as "time x y of run 3, again" is not a header.
            if not missing and (delimiter != " " or not set(line) & set(",;")):
                return _aligned(
                    _below_header(number, header, delimiter, top[number:], vocabulary), top, origin
                )
            if 0 < len(missing) < len(least_missing):
                nearest, least_missing = number, missing
    layout = _headerless(text, top, vocabulary)
    if layout is None:
        raise HeaderError(
            f"{origin}, line {nearest}: a header such as 't,x,y,theta' is needed: "
            f"no column is named {', '.join(least_missing)}{_WITHOUT_HEADER * (len(least_missing) == 3)}"
        )
    return layout


def headers_of(text: str) -> Iterator[list[str]]:
    """The cells of each line that may be the header, by each delimiter."""
    for line in islice(lines_of(text), _TITLE_LINES):
        yield from (_header_of(line, delimiter) for delimiter in DELIMITERS)


def _header_of(line: str, delimiter: str) -> list[str]:
    # Some versions of PlotJuggler name a covariance's cell `[4,4]`, without quotes.
    line = re.sub(r"\[(\d+),(\d+)\]", r"[\1:\2]", line[:_LONGEST_HEADER].lstrip("#% "))
    return next(rows_of([line], delimiter), []) if re.search(r"[^\W\deE]", line) else []


def _missing(columns: list[Column]) -> list[str]:
    given = {column.quantity for column in columns}
    return ["t"] * given.isdisjoint((TIME, STAMP)) + [axis for axis in "xy" if axis not in given]


def _below_header(
    number: int, header: list[str], delimiter: str, below: list[str], vocabulary: Vocabulary
) -> Layout:
    first = next((line for line in below if line.strip() and not is_comment(line, delimiter)), "")
    if len(cells_of(first, delimiter)) == 1:
        # A header that was typed as a comment need not be separated as the rows are.
        delimiter = next((d for d in DELIMITERS if len(cells_of(first, d)) == len(header)), delimiter)
    names = [cell.strip().casefold() for cell in header]
    is_known_format = any(name.startswith(("field.", "p_rs_r_")) for name in names)
    transform = [index for index, name in enumerate(names) if name.startswith(_FIRST_TRANSFORM)]
    if not transform:
        return Layout(number, delimiter, header, vocabulary.columns_of(header), is_known_format)
    # rostopic names the fields of the first message, and later ones may hold more transforms or fewer.
    header = [name.replace(_FIRST_TRANSFORM, "field.") for name in names[: transform[-1] + 1]]
    return Layout(number, delimiter, header, vocabulary.columns_of(header), True, transform[0])


def _aligned(layout: Layout, top: list[str], origin: str) -> Layout:
    """Without a leading marker such as `//` or `columns:`, which would shift every column by its cells."""
    rows = [line for line in top[layout.skipped :] if not is_comment(line, layout.delimiter)]
    width = max((len(cells_of(line, layout.delimiter)) for line in rows if line.strip()), default=0)
    extra, first = len(layout.header) - width, min(c.position for c in layout.columns if c.quantity != ROBOT)
    if not width or extra <= 0 or first == 0:
        return layout
    if extra > first or not re.search(r"\W$", layout.header[extra - 1].strip()):
        raise TraceError(
            f"{origin}, line {layout.skipped}: the header has {len(layout.header)} cells and the rows "
            f"{width}, so it is not clear which column is which; give each column one name"
        )
    columns = [
        column._replace(position=column.position - extra)
        for column in layout.columns
        if column.position >= extra
    ]
    return replace(layout, header=layout.header[extra:], columns=columns)


def _headerless(text: str, top: list[str], vocabulary: Vocabulary) -> Layout | None:
    stride = max(1, text.count("\n") // _SAMPLED_ROWS)
    for delimiter in DELIMITERS:
        rows = [cells_of(line, delimiter) for line in top]
        start = next((index for index, row in enumerate(rows) if len(row) > 1 and is_number(row[0])), None)
        if start is None or any(_may_be_header(line, len(rows[start]), vocabulary) for line in top[:start]):
            continue
        sampled = chain([top[start]], islice(lines_of(text), start + 1, None, stride))
        guess = guess_header([cells_of(line, delimiter) for line in sampled], delimiter)
        if guess is not None:
            # The file's columns mean the same whatever the robot's own variables are called.
            columns = Vocabulary().columns_of(guess.header)
            return Layout(
                start,
                delimiter,
                guess.header,
                columns,
                guess.counts_nanoseconds,
                repeats_from=0 if guess.repeats else None,
                has_header=False,
                doubt=guess.doubt,
            )
    return None


def _may_be_header(line: str, width: int, vocabulary: Vocabulary) -> bool:
    """Whether a line above the rows may give their columns other meanings than a format's."""
    for delimiter in DELIMITERS:
        cells = cells_of(line.lstrip("#% "), delimiter)
        if len(cells) == width and (delimiter != " " or len(_missing(vocabulary.columns_of(cells))) < 3):
            return True
    return False
