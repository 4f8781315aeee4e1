"""Repeats one seed of a driven benchmark, tells what happened, and draws it."""

from __future__ import annotations

import argparse
from functools import partial

from benchmarks import barn, closed_loop, crowds, dynabarn, long_missions, physics
from benchmarks.runs import Outcome
from benchmarks.scene import SceneError
from benchmarks.scene_picture import save_scene_picture
from benchmarks.scene_runs import SceneOutcome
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
SCENE_KINDS = {
    "barn": barn.barn_outcome,
    "dynabarn": dynabarn.dynabarn_outcome,
    **{name: partial(crowds.crossing_outcome, sensors=sensors) for name, sensors in crowds.SENSORS.items()},
}


def _tell_scene(outcome: SceneOutcome, picture: str | None) -> None:
    print(f"{outcome.trial.mission.name}: {outcome.trial.mission.spec.text}")
    events = outcome.reports + [(contact.time, str(contact)) for contact in outcome.score.contacts]
    for time, event in sorted(events, key=lambda event: event[0]):
        print(f"{time:7.2f} s  {event}")
    print(outcome.score)
    if picture:
        save_scene_picture(outcome, picture)


def _tell(outcome: Outcome, picture: str | None) -> None:
    mission, robot = outcome.mission, outcome.mission.robot
    print(f"{mission.spec.text}\nlimits {robot.limits}, radius {robot.radius}")
    events = [(time, f"{state.name} {message}") for time, state, message in outcome.reports]
    events += [(time, "a command breaks the rate limits") for time in outcome.rate_breaks[:10]]
    events += [] if outcome.held_at is None else [(outcome.held_at, "the hold-up begins")]
    for time, event in sorted(events):
        print(f"{time:7.2f} s  {event}")
    print(outcome)
    if picture:
        save_picture(mission, outcome.trace, picture)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rerun", description=__doc__)
    parser.add_argument("kind", choices=[*KINDS, *SCENE_KINDS])
    parser.add_argument("seed", type=int)
    parser.add_argument("--picture", help="where to draw the true motion")
    parser.add_argument("--dt", type=float, help=f"the mission's step, for {', '.join(SCENE_KINDS)}")
    options = parser.parse_args()
    step = {} if options.dt is None else {"dt": options.dt}
    if options.kind in KINDS:
        if step:
            parser.error(f"--dt does not apply to {options.kind}")
        _tell(KINDS[options.kind](options.seed), options.picture)
        return
    try:
        outcome = SCENE_KINDS[options.kind](options.seed, **step)
    except SceneError as error:
        parser.error(str(error))
    _tell_scene(outcome, options.picture)


if __name__ == "__main__":
    main()
