"""Takes any mission to the judge. Only the parser and the arithmetic of comparisons are the product's."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely

from benchmarks import judge
from stl_planner import Circle, Mission, Trace
from stl_planner.geometry.region import MovingRegion, Region
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison


def satisfies(mission: Mission, trace: Trace) -> bool:
    """For the unicycle and the double integrator, the exact integrator, and intervals on the grid."""
    robot = mission.robot
    drive = judge.Drive(robot.start, trace.inputs, mission.dt, robot.radius)
    is_met = margin(mission, mission.spec, drive) >= -judge.ROUNDING
    return is_met and drive.keeps(robot.limits, mission.safety == "continuous")


def judged_region(name: str, region: Region) -> judge.Region:
    if isinstance(region, MovingRegion):
        timetable = region.timetable
        return replace(
            judged_region(name, region.shape), path=np.array(timetable.rows), period=timetable.period
        )
    if isinstance(region, Circle):
        return judge.Region(name, shapely.Point(region.center), region.radius)
    return judge.Region(name, shapely.Polygon(region.outline))


def judged_operator(formula: stl.Formula, operands: tuple[judge.Formula, ...], dt: float) -> judge.Operator:
    """The operator at the top of `formula`, on operands that are the judge's already."""
    name = type(formula).__name__.lower()
    if not isinstance(formula, stl.Always | stl.Eventually | stl.Until):
        return judge.Operator(name, operands)
    first, last = formula.interval.start / dt, formula.interval.end / dt
    return judge.Operator(name, operands, round(first), round(last) if last < math.inf else last)


def margin(mission: Mission, spec: stl.Formula, drive: judge.Drive | judge.RecordedDrive) -> float:
    """The judge's margin for a formula over the mission's names."""
    regions = {name: judged_region(name, region) for name, region in mission.regions.items()}

    def translated(formula: stl.Formula) -> judge.Formula:
        match formula:
            case stl.Name(name):
                return regions.get(name) or translated(mission.predicates[name])
            case Comparison(left, relation, right):
                return judge.Comparison(formula.text, (left - right).evaluate, relation, 0.0)
        return judged_operator(formula, tuple(map(translated, formula.operands)), mission.dt)

    return judge.Judge(drive, mission.safety == "continuous").margin(translated(spec))
