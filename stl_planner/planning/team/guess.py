"""Turns a team's routes into states and inputs. They need not obey the dynamics."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import TRUE
from stl_planner.planning.guess.trajectory import rounded, through, with_headings
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.routes import Routes


def along_routes(members: Mapping[str, Member], routes: Routes, smoothing: float) -> Floats:
    """The team's (samples, variables) along its routes, through a filter so many primitives wide."""
    problem = next(iter(members.values())).problem
    guess = np.empty((problem.steps + 1, len(problem.team.variables)))
    for name, member in members.items():
        alone, primitives, first = problem.alone(name, TRUE), member.primitives, len(member.first.speed) - 1
        position, heading, speed = (table[member.index].copy() for table in routes.states)
        for series in (position, heading) if smoothing else ():
            series[first:] = rounded(series[first:], smoothing * primitives.stride)
        backwards = speed + np.append(speed[1:], 0.0) < 0
        own = through(alone, position, backwards)
        if primitives.steers and primitives.turning_radius == 0:
            # An Euler step goes the way that the robot faces at its start.
            leads = member.robot.integrator == "euler"
            own = with_headings(alone, own, np.append(heading[1:], heading[-1]) if leads else heading)
        guess[:, problem.team.columns[name].variables] = own
    return guess
