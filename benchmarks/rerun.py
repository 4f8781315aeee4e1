"""Repeats one seed of a driven benchmark, tells what happened, and draws it."""

from __future__ import annotations

import argparse

from benchmarks import closed_loop, long_missions, physics
from stl_planner import save_picture

KINDS = {
    "errand": closed_loop.errand_outcome,
    "undisturbed": closed_loop.undisturbed_outcome,
    "delivery": closed_loop.delivery_outcome,
    "slow": closed_loop.slow_outcome,
    "tour": long_missions.tour_outcome,
    "mujoco": physics.mujoco_outcome,
    "ros": physics.ros_outcome,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rerun", description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("seed", type=int)
    parser.add_argument("--picture", help="where to draw the true motion")
    options = parser.parse_args()
    outcome = KINDS[options.kind](options.seed)
    mission, robot = outcome.mission, outcome.mission.robot
    print(f"{mission.spec.text}\nlimits {robot.limits}, radius {robot.radius}")
    events = [(time, f"{state.name} {message}") for time, state, message in outcome.reports]
    events += [(time, "a command breaks the rate limits") for time in outcome.rate_breaks[:10]]
    events += [] if outcome.held_at is None else [(outcome.held_at, "the hold-up begins")]
    for time, event in sorted(events):
        print(f"{time:7.2f} s  {event}")
    print(outcome)
    if options.picture:
        save_picture(mission, outcome.trace, options.picture)


if __name__ == "__main__":
    main()
