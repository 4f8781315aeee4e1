"""A route as a brisk robot drives it: smooth legs, turns on the spot, and when it is where."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import wrapped
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.brisk.options import BRISK, Driving
from stl_planner.planning.guess.brisk.speed_profile import Path, edge_seconds, turn_seconds
from stl_planner.planning.guess.leg import Leg, Visit
from stl_planner.robots.kinematics import KinematicLimits


class DrivenLeg(NamedTuple):
    """A leg's `path`, and the seconds of its first turn, of each edge and of its last turn, at two paces."""

    path: Path
    hurried: Floats
    comfortable: Floats
    headings: Floats
    """In radians and unwrapped: before the leg, on each edge, and after it."""
    turned_waiting: float
    """The seconds of its first turn, if hurried, that fall into the wait before it."""
    labelled: Leg
    """The roadmap's leg, with its conditions at the times of this drive."""

    def seconds_inside(self, condition: int) -> tuple[float, float]:
        """How long a condition holds from the leg's start on, and up to its end, if hurried."""
        first, last = self.labelled.held_shares(condition)
        return first * self.hurried.sum(), last * self.hurried.sum()

    def passed(self, seconds: float) -> Floats:
        """When each point is passed, if the leg takes `seconds`. The first and last come twice."""
        least, most = self.hurried.sum(), self.comfortable.sum()
        share = np.clip((seconds - least) / (most - least + 1e-9), 0, 1)
        clock = np.cumsum(self.hurried + share * (self.comfortable - self.hurried) + 1e-12)
        return np.append(0.0, clock * seconds / clock[-1])


def driven_legs(
    problem: PlanningProblem,
    kinematics: KinematicLimits,
    visits: list[Visit],
    gears: tuple[bool, ...],
    path_of: Callable[[Leg], Path],
    heading_at: Callable[[Leg, float], float],
) -> dict[int, DrivenLeg]:
    """The visits on which the robot moves, by their index. A gear is True for driving backwards.

    `heading_at` gives the heading that a leg's goal asks for, from the one with which the robot arrives.
    """
    dt, turns_on_spot = problem.mission.dt, kinematics.steers and kinematics.turning_radius == 0
    moving = [index for index, visit in enumerate(visits) if visit.arrive > visit.depart]
    heading, speed = _start(problem)
    legs, arrived = {}, 0
    for index, following in zip(moving, [*moving[1:], None], strict=False):
        visit, path, is_backwards = visits[index], path_of(visits[index].leg), gears[index]
        bearings = path.bearings + math.pi * is_backwards
        turn = wrapped(bearings[0] - heading)
        bearings += heading + turn - bearings[0]
        speed = max(-speed if is_backwards else speed, 0.0) * _speed_kept(turn) * (visit.depart == arrived)
        facing = heading_at(visit.leg, bearings[-1]) if turns_on_spot else bearings[-1]
        last_speed = 0.0
        if following is not None and visits[following].depart == visit.arrive and facing == bearings[-1]:
            corner = wrapped(path_of(visits[following].leg).bearings[0] - path.bearings[-1])
            last_speed = kinematics.top_speed * _speed_kept(corner) * (gears[following] == is_backwards)
        top = kinematics.backward if is_backwards else kinematics.forward
        in_gear = replace(kinematics, forward=top, backward=0.0)
        turns = (
            (abs(turn) - _rolling_turn(in_gear)) * (speed == 0) * turns_on_spot,
            abs(facing - bearings[-1]),
        )
        waited = dt * (visit.depart - arrived)
        hurried, comfortable = [
            _seconds(path, in_gear, driving, (speed, last_speed), turns, waited, dt)
            for driving in (BRISK.hurried, BRISK.comfortable)
        ]
        shares = np.concatenate([[0.0], np.cumsum(hurried)[1:-2] / hurried.sum(), [1.0]])
        legs[index] = DrivenLeg(
            path,
            hurried,
            comfortable,
            np.concatenate([[heading], bearings, [facing]]),
            min(turn_seconds(turns[0], kinematics, BRISK.hurried), waited),
            visit.leg.retimed(np.linspace(0, 1, len(shares)), shares, path.goals),
        )
        heading, speed, arrived = facing, -last_speed if is_backwards else last_speed, visit.arrive
    return legs


def _seconds(
    path: Path,
    kinematics: KinematicLimits,
    driving: Driving,
    speeds: tuple[float, float],
    turns: tuple[float, float],
    waited: float,
    dt: float,
) -> Floats:
    """The first turn is made during the wait before it, as far as that lasts."""
    first, last = (turn_seconds(turn, kinematics, driving) for turn in turns)
    edges = edge_seconds(path, kinematics, driving, speeds, dt)
    return np.concatenate([[max(first - waited, 0.0)], edges, [last]])


def _rolling_turn(kinematics: KinematicLimits) -> float:
    """The radians of a turn that are made while gathering speed, and not on the spot."""
    least, most = BRISK.rolling_turn
    ramp = kinematics.top_speed / kinematics.acceleration
    return min(least + kinematics.turn_rate * ramp / 2, most) if ramp else least


def _speed_kept(turn: float) -> float:
    """The share of its speed with which a robot takes a corner of `turn` radians."""
    return max(1 - (turn / BRISK.stopping_turn) ** 2, 0.0)


def _start(problem: PlanningProblem) -> tuple[float, float]:
    """The heading, or else the direction of travel, and the speed along it."""
    robot = problem.mission.robot
    rates = np.nan_to_num(robot.dynamics.rates(problem.start[None], problem.inputs_before[None])[0])
    vx, vy = rates[robot.position]
    heading = math.atan2(vy, vx) if robot.heading is None else robot.pose_at(problem.start).yaw
    return heading, vx * math.cos(heading) + vy * math.sin(heading)


def headings_along(
    problem: PlanningProblem, kinematics: KinematicLimits, timed: list[tuple[Visit, DrivenLeg]]
) -> Floats:
    """The heading at each sample, for a robot that turns on the spot. It stands still as long as it can."""
    dt, start = problem.mission.dt, problem.mission.robot.pose_at(problem.start).yaw
    times, headings = [np.zeros(1)], [np.array([start])]
    for visit, leg in timed:
        passed = dt * visit.depart + leg.passed(dt * (visit.arrive - visit.depart))
        turn = abs(leg.headings[1] - leg.headings[0])
        seconds = turn_seconds(turn, kinematics, BRISK.comfortable)
        begun = max(min(passed[1] - seconds, passed[0]), times[-1][-1])
        middles = (passed[1:-2] + passed[2:-1]) / 2
        # What is left of the first turn is made on the first edges.
        is_turned = middles >= min(begun + seconds, middles[-1])
        times += [np.array([begun]), middles[is_turned], passed[-2:]]
        headings += [leg.headings[:1], leg.headings[1:-1][is_turned], leg.headings[-2:]]
    return np.interp(dt * np.arange(problem.steps + 1), np.concatenate(times), np.concatenate(headings))
