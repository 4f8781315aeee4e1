"""Joins the traces of a team's robots, which may be sampled at different times, on one clock."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, TraceError
from stl_planner.geometry.samples import qualified
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion, unrecorded
from stl_planner.mission.trace import Trace
from stl_planner.text import seconds

_SAME_INSTANT = 1.5e-6
"""Seconds. A stamp that is a date holds no more than microseconds."""


def joined_trace(mission: Mission, traces: Mapping[str, Trace], starts: Mapping[str, float]) -> Trace:
    """The team's trace while all robots are known, with an entry at each entry of any robot.

    Each of `traces` counts from 0, and begins `starts` seconds after the team's does, which is 0 or less.
    Raises TraceError or LimitError.
    """
    own = {name: trace.times + starts[name] for name, trace in traces.items()}
    last_to_start, first_to_end = max(own, key=lambda n: own[n][0]), min(own, key=lambda n: own[n][-1])
    if (end := own[first_to_end][-1]) < -_SAME_INSTANT:
        raise TraceError(
            f"the record of {first_to_end} ends {-end:.6g} s before that of {last_to_start} starts, so the "
            "team is never known as a whole; the robots' stamps must be on one clock"
        )
    times = np.unique(np.clip(np.concatenate(list(own.values())), 0.0, max(end, 0.0)))
    times = times[np.diff(times, prepend=-np.inf) > _SAME_INSTANT]
    if (size := len(times) * len(mission.robot.variables)) > limits.TEAM_TRACE_VALUES:
        raise LimitError(
            f"on one clock the robots have {size:,} values, and the limit is {limits.TEAM_TRACE_VALUES:,}; "
            "record them less often, or at the same times"
        )
    states, inputs = {}, {}
    for name, trace in traces.items():
        values = Motion(mission.robots[name], trace).values_at(_snapped(times - starts[name], trace.times))
        states.update({qualified(name, key): values[key] for key in trace.states})
        inputs.update({qualified(name, key): values[key] for key in trace.inputs})
    notes = [*_cuts(mission, own, last_to_start, first_to_end), *_gaps(mission, own, times)]
    return Trace(times, states, inputs, notes=notes)


def _snapped(times: Floats, entries: Floats) -> Floats:
    """`times`, with each that is the same instant as one of the `entries` set to it."""
    after = entries[np.minimum(entries.searchsorted(times - 2 * _SAME_INSTANT), len(entries) - 1)]
    return np.where(np.abs(after - times) <= 2 * _SAME_INSTANT, after, times)


def _cuts(
    mission: Mission, own: Mapping[str, Floats], last_to_start: str, first_to_end: str
) -> Iterator[str]:
    """A sentence for each end at which more than a step of some robot's record is left out."""
    if (early := -min(times[0] for times in own.values())) > mission.dt:
        yield (
            f"the record of {last_to_start} starts {seconds(early)} after the first robot's; "
            "the mission starts with it, and what came before is not judged"
        )
    end, latest = own[first_to_end][-1], max(times[-1] for times in own.values())
    if latest - end > mission.dt and end < _horizon(mission):
        yield f"the record of {first_to_end} ends at {seconds(end)}, so the others' are not judged after that"


def _gaps(mission: Mission, own: Mapping[str, Floats], together: Floats) -> Iterator[str]:
    """A sentence for the longest gap in each robot's record, unless it is one in all of them."""
    end = min(together[-1], _horizon(mission))
    common = unrecorded(together[: together.searchsorted(end) + 1], mission.dt)
    for name, times in own.items():
        gap = unrecorded(
            times[max(times.searchsorted(0.0, "right") - 1, 0) : times.searchsorted(end) + 1], mission.dt
        )
        if gap is not None and (common is None or not np.allclose(gap, common, atol=mission.dt)):
            yield (
                f"nothing is recorded of {name} for {seconds(gap[1] - max(gap[0], 0.0))} from "
                f"{seconds(max(gap[0], 0.0))}; it is taken to have moved steadily"
            )


def _horizon(mission: Mission) -> float:
    return np.inf if mission.steps is None else mission.steps * mission.dt
