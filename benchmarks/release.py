"""Cold plans and warm replans of the paper's missions, side by side with the released commit."""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.paper_missions import FIGURES
from benchmarks.tables import progress, table

RELEASE = "4517ef8"
_ROOT = Path(__file__).resolve().parents[1]
_COLD = [("cold", name, steps) for name, steps in [*FIGURES, ("unicycle", 50)]]


def unpack(commit: str, folder: Path) -> str | None:
    """Writes a commit's files into `folder`. Returns why that could not be done, or None."""
    archive = folder / "release.tar"
    try:
        git = subprocess.run(
            ["git", "archive", f"--output={archive}", commit], cwd=_ROOT, capture_output=True, check=False
        )
    except FileNotFoundError:
        return "git is not installed"
    if git.returncode:
        return f"this copy of the project does not hold commit {commit}"
    subprocess.run([sys.executable, "-m", "tarfile", "--extract", archive, folder], check=True)
    return None


@contextmanager
def _worker(tree: Path) -> Iterator[Callable[[tuple[object, ...]], Any]]:
    """A fresh process on the version in `tree`, as a function from a request to its answer."""
    source = Path(__file__).with_name("release_worker.py").read_text()
    environment = {**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, "-c", source],
        cwd=tree,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def ask(request: tuple[object, ...]) -> Any:
            assert process.stdin is not None
            assert process.stdout is not None
            print(json.dumps(request), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"the version in {tree} failed on {request}")
            return json.loads(answer)

        yield ask


def _round(release: Path, seed: int) -> list[list[Any]]:
    """The release's answer and this version's, for each cold plan and then for the replans."""
    with ExitStack() as stack:
        workers = [stack.enter_context(_worker(tree)) for tree in (release, _ROOT)]
        return [[ask(request) for ask in workers] for request in [*_COLD, ("warm", "unicycle", seed)]]


def _compared(seconds: list[list[float]]) -> list[str]:
    """From each round's pair of times: both medians in milliseconds, and the median of their ratios."""
    medians = [f"{1000 * statistics.median(each):.1f}" for each in zip(*seconds, strict=True)]
    return [*medians, f"{statistics.median(before / after for before, after in seconds):.2f}×"]


def run(options: argparse.Namespace) -> str:
    title = f"### Against commit {RELEASE}"
    with tempfile.TemporaryDirectory() as folder:
        if reason := unpack(RELEASE, Path(folder)):
            return f"{title}\n\nSkipped: {reason}."
        rounds = [
            _round(Path(folder), seed) for seed in progress("release", range(3 if options.quick else 9))
        ]
    rows = []
    for index, (_, name, steps) in enumerate(_COLD):
        seconds = [[taken for taken, _ in answers[index]] for answers in rounds]
        objectives = [f"{objective:.4f}" for _, objective in rounds[0][index]]
        rows.append([f"{name}, T={steps}", *_compared(seconds), *objectives])
    totals = [[sum(pair[side][0] for pair in answers[:-1]) for side in (0, 1)] for answers in rounds]
    rows.append(["all cold plans", *_compared(totals), "", ""])
    for index, name in enumerate(("unicycle, median replan", "unicycle, a whole drive at 10 Hz")):
        rows.append([name, *_compared([[each[index] for each in answers[-1]] for answers in rounds]), "", ""])
    header = ["mission", "release, ms", "this version, ms", "speed-up", "release's objective", "objective"]
    return f"{title}\n\n{table(header, rows)}"
