"""Runs the benchmark suites and prints their tables as Markdown. Run it on an otherwise idle machine."""

from __future__ import annotations

import argparse
import importlib

SUITES = (
    "paper",
    "release",
    "cold_start",
    "deep_formulas",
    "moving_regions",
    "replanning",
    "warm_start",
    "closed_loop",
    "long_missions",
    "barn",
    "dynabarn",
    "crowds",
    "crowd_load",
    "tracking",
    "signals",
    "cancels",
    "kills",
    "physics",
    "other_simulator",
    "maps",
    "walls",
    "idle_load",
    "team_depot",
    "teams.dbcbs",
    "teams.sun",
    "teams.ten_robots",
    "teams.random_missions",
    "teams.scaling",
    "teams.use_cases",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="a few missions of each kind, and short caps")
    parser.add_argument("--cap", type=float, help="seconds for each solve of the paper's tables (30)")
    parser.add_argument("--starts", type=int, help="random starts of each NLP on the unicycle mission (30)")
    parser.add_argument("--seeds", type=int, help="seeds of auto on the unicycle mission (100)")
    parser.add_argument(
        "--runs", type=int, help="seeds or worlds for each row of a suite that drives a base, or of teams"
    )
    parser.add_argument(
        "--first",
        type=int,
        default=0,
        help="the first seed or world of barn, dynabarn, crowds, signals and teams.random_missions",
    )
    options = parser.parse_args()
    for unknown in set(options.suites) - set(SUITES):
        parser.error(f"unknown suite '{unknown}'; choose from {', '.join(SUITES)}")
    for name, quick, full in (("cap", 3.0, 30.0), ("starts", 3, 30), ("seeds", 3, 100)):
        if getattr(options, name) is None:
            setattr(options, name, quick if options.quick else full)
    for suite in options.suites or SUITES:
        print(importlib.import_module(f"benchmarks.{suite}").run(options), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
