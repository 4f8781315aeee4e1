"""Runs a function in a process of its own, to see how much memory it takes."""

from __future__ import annotations

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def megabytes(field: str = "VmRSS") -> float:
    """This process's resident memory, or with `VmHWM` its peak. NaN where Linux's figures are absent."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else float("nan")


def _measured(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    return function(*arguments), megabytes("VmHWM")


def with_peak_memory(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *arguments).result()
