"""The paper's two tables, with every method side by side. Run parts with `python -m benchmarks.paper`."""

from __future__ import annotations

import argparse
import math
import statistics
from collections.abc import Collection, Sequence

from benchmarks import peer
from benchmarks.paper_missions import (
    BASE_STEPS,
    FIGURES,
    NAMES,
    UNICYCLE_BEST_KNOWN,
    paper_mission,
    stretched,
)
from benchmarks.paper_runs import SHARPNESS, Run, cold_run, nlp_runs, peer_run, random_guesses
from benchmarks.tables import report, table

METHODS = ("auto", "exact", "smooth", "micp", "peer")
STEPS = (25, 50, 75)
_COMPARED_STEPS = 50
_PEER_PATIENCE = 4
"""The peer gets this many caps where speeds are compared, since a capped time says little."""

_OBJECTIVES = f"""\
Objectives of verified plans; lower is better. The `paper` columns are those of Han, Verhagen and Tumova.
`auto` and `micp` get no guess. `exact`, `smooth` (k = {SHARPNESS:g}) and the peer start from `auto`'s plan
at T={BASE_STEPS}, stretched in time. The peer is the paper's Algorithm 1 on Drake with SNOPT, and may miss
the spec by {peer.TOLERANCE:g}."""
_TIMES = """\
Seconds. `auto` and `micp` include building and verifying; the others are the solve alone. The cap is
{cap:g} s, and {peer_cap:g} s for the peer at T={steps}. The paper's times are from its own machine."""
_UNICYCLE = f"""\
All times are cold: building, solving and verifying. `auto` runs once for each seed. `exact` and `smooth`
start from states and inputs drawn uniformly. The best objective known is
{UNICYCLE_BEST_KNOWN}. The paper does not give its circles, so its objectives do not compare."""

Rows = dict[tuple[str, int], dict[str, Run]]


def run(options: argparse.Namespace) -> str:
    """Markdown for both tables. `options` has `cap` in seconds, `starts`, `seeds` and `quick`."""
    rows = linear_rows(NAMES, STEPS[:1] if options.quick else STEPS, METHODS, options.cap)
    return "\n\n".join([linear_tables(rows, options.cap), unicycle_table(options)])


def linear_rows(names: Sequence[str], horizons: Sequence[int], methods: Collection[str], cap: float) -> Rows:
    """`auto` is always run, since its plan on the shortest horizon is where the NLPs start."""
    if "peer" in methods and not peer.is_available():
        report("the peer is left out, since Drake is not installed: pip install drake")
        methods = set(methods) - {"peer"}
    rows: Rows = {}
    for name in names:
        base = cold_run(name, BASE_STEPS, "auto", cap)
        for steps in horizons:
            row = rows[name, steps] = {}
            for method in [method for method in METHODS if method in methods or method == "auto"]:
                if method in ("auto", "micp"):
                    is_base = (method, steps) == ("auto", BASE_STEPS)
                    row[method] = base if is_base else cold_run(name, steps, method, cap)
                elif base.variables is None:
                    continue
                elif method == "peer":
                    patience = _PEER_PATIENCE if steps == _COMPARED_STEPS else 1
                    row[method] = peer_run(name, steps, stretched(base.variables, steps), patience * cap)
                else:
                    guesses = [stretched(base.variables, steps)]
                    (row[method],) = nlp_runs(paper_mission(name, steps), method, guesses, cap)
                report(f"{name}, T={steps}, {method}: {_objective(row[method])} in {_seconds(row[method])} s")
    return rows


def linear_tables(rows: Rows, cap: float) -> str:
    methods = [method for method in METHODS if any(method in row for row in rows.values())]
    objectives, times = [], []
    for (name, steps), row in rows.items():
        figures, found = FIGURES[name, steps], row["auto"].objective
        excess = "" if found is None else f"{round(found / figures.best_known - 1, 4) + 0.0:+.2%}"
        published = [_published(value) for value in (figures.micp, figures.exact, figures.smooth)]
        ours = [_objective(row[method]) if method in row else "" for method in methods]
        objectives.append([name, steps, f"{figures.best_known:.4f}", excess, *ours, *published])
        taken = [_seconds(row[method]) if method in row else "" for method in methods]
        times.append([name, steps, *taken, _published(figures.exact_seconds)])
    theirs = ["paper: MICP", "paper: exact", "paper: smooth"]
    parts = [
        "### The paper's linear missions",
        _OBJECTIVES,
        table(["mission", "T", "best known", "auto, above it", *methods, *theirs], objectives),
        _TIMES.format(cap=cap, peer_cap=_PEER_PATIENCE * cap, steps=_COMPARED_STEPS),
        table(["mission", "T", *methods, "paper: exact"], times),
        speed_ratios(rows),
    ]
    return "\n\n".join(filter(None, parts))


def speed_ratios(rows: Rows) -> str:
    """How many times faster cold `auto` is than the peer's warm solve. Empty if the two never met."""
    compared = {
        name: row for (name, steps), row in rows.items() if steps == _COMPARED_STEPS and "peer" in row
    }
    if not compared:
        return ""
    ratios = {
        name: (row["peer"].seconds / row["auto"].seconds, row["peer"].is_capped)
        for name, row in compared.items()
        if row["auto"].objective is not None
    }
    if len(ratios) == len(compared):
        values, capped = zip(*ratios.values(), strict=True)
        ratios["geometric mean"] = statistics.geometric_mean(values), any(capped)
    cells = dict.fromkeys(compared, "auto found no plan")
    cells.update({name: f"{'≥ ' * is_capped}{ratio:.1f}×" for name, (ratio, is_capped) in ratios.items()})
    return table([f"T={_COMPARED_STEPS}", "the peer's warm solve over cold `auto`"], cells.items())


def unicycle_table(options: argparse.Namespace) -> str:
    runs: dict[str, list[Run]] = {"auto": []}
    for seed in range(options.seeds):
        runs["auto"].append(cold_run("unicycle", None, "auto", options.cap, seed))
        report(f"unicycle, auto, seed {seed}: {_objective(runs['auto'][-1])}")
    for method in ("exact", "smooth"):
        runs[method] = _random_start_runs(method, options.starts, options.cap)
    medians = {method: statistics.median(r.seconds for r in each) for method, each in runs.items() if each}
    lines = [[method, *_summary(runs[method], median)] for method, median in medians.items()]
    lines += [
        ["paper: exact", "", "", "", "3.17", "19 of 100"],
        ["paper: smooth", "", "", "", "11.03", "14 of 100"],
    ]
    header = ["method", "mean objective", "best objective", "mean robustness", "median seconds", "failures"]
    parts = [
        "### The unicycle mission",
        _UNICYCLE,
        table(header, lines),
    ]
    if {"auto", "exact"} <= medians.keys():
        parts.append(
            f"The median time of `exact` is {medians['exact'] / medians['auto']:.1f}× that of `auto`."
        )
    return "\n\n".join(parts)


def _random_start_runs(method: str, count: int, cap: float) -> list[Run]:
    mission, runs = paper_mission("unicycle"), []
    for start, guess in enumerate(random_guesses(mission, count)):
        each = cold_run("unicycle", None, method, cap, guess=guess)
        report(f"unicycle, {method}, start {start}: {_objective(each)} in {_seconds(each)} s")
        runs.append(each)
    return runs


def _summary(runs: list[Run], median_seconds: float) -> list[str]:
    objectives = [each.objective for each in runs if each.objective is not None]
    margins = [each.robustness for each in runs if each.robustness is not None]
    quality = ["", "", ""]
    if objectives:
        quality = [
            f"{v:.4f}" for v in (statistics.mean(objectives), min(objectives), statistics.mean(margins))
        ]
    return [*quality, f"{median_seconds:.2f}", f"{len(runs) - len(objectives)} of {len(runs)}"]


def _objective(each: Run) -> str:
    if each.objective is None:
        return "timeout" if each.is_capped else "failed"
    return f"{each.objective:.4f}" + ("" if each.gap is None else f" (gap {each.gap:.0%})")


def _seconds(each: Run) -> str:
    if math.isnan(each.seconds):
        return "failed"
    return f"≥ {each.seconds:.0f}" if each.is_capped else f"{each.seconds:.2f}"


def _published(value: float | None) -> str:
    return "timeout" if value is None else f"{value:.2f}"


def main(arguments: Sequence[str] | None = None) -> None:
    missions = (*NAMES, "unicycle")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--missions", nargs="+", choices=missions, default=missions)
    parser.add_argument("--steps", nargs="+", type=int, choices=STEPS, default=STEPS)
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=METHODS, help="for the linear missions"
    )
    parser.add_argument("--cap", type=float, default=30.0, help="seconds for each solve")
    parser.add_argument("--starts", type=int, default=30, help="random starts of each NLP on the unicycle")
    parser.add_argument("--seeds", type=int, default=100, help="seeds of auto on the unicycle")
    options = parser.parse_args(arguments)
    names = [name for name in options.missions if name in NAMES]
    if names:
        rows = linear_rows(names, options.steps, options.methods, options.cap)
        print(linear_tables(rows, options.cap), end="\n\n")
    if "unicycle" in options.missions:
        print(unicycle_table(options))


if __name__ == "__main__":
    main()
