"""Markdown for standard output, and progress for standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def report(news: str) -> None:
    print(news, file=sys.stderr, flush=True)


def progress(label: str, items: Sequence[T]) -> Iterator[T]:
    for index, item in enumerate(items):
        if index % max(len(items) // 20, 1) == 0:
            report(f"{label}: {index} of {len(items)}")
        yield item
