"""The tuning numbers of the team planner."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Attempt:
    """The settings of one pass from the allocation to the optimiser."""

    effort: float
    """The share of its top speed, turn rate and acceleration that a robot uses."""
    comfort: float
    """The share of the usual margins that is sought."""
    width: int
    """How many states a leg's search keeps at each time."""
    rounds: int
    """Of rerouting the robots that are in conflict."""
    fineness: int = 1
    """By how much the grid's spacing, and the duration of a motion primitive, are divided."""
    noise: float = 0.0
    """The share by which the allocation's travel times are changed at random, to give another allocation."""
    crossings: float = 4.0
    """A robot without a top speed is fast enough to cross the workspace so often by the horizon."""
    is_other_way: bool = False
    """Whether three things are done the less usual way: a rule is met by keeping out of its trigger, robots
    take turns at any condition that leaves a choice, and robots that must stay together travel together."""


ATTEMPTS = (
    Attempt(0.85, 1.0, width=60, rounds=5),
    Attempt(1.0, 0.5, width=100, rounds=6, crossings=8.0),
    Attempt(0.8, 0.7, width=120, rounds=8, noise=0.3, crossings=2.5, is_other_way=True),
    Attempt(0.92, 0.3, width=200, rounds=10, fineness=2, noise=0.2, crossings=20.0),
    Attempt(1.08, 0.3, width=150, rounds=10, noise=0.3, crossings=60.0, is_other_way=True),
    Attempt(0.55, 0.5, width=300, rounds=12, fineness=2, noise=0.5),
    Attempt(1.0, 0.2, width=300, rounds=16, fineness=2, noise=0.5, crossings=8.0),
)
"""In the order in which they are made."""


@dataclass(frozen=True)
class Margins:
    """Metres that are sought where there is room."""

    walls: float = 0.35
    robots: float = 0.35
    least_between_robots: float = 0.1
    """With less than this, or than a fifth of their radii together, two routes count as colliding."""
    goal: float = 0.35
    goal_share: float = 0.7
    """Of a goal's greatest depth, if that gives less."""
    conditions: float = 0.25
    """For a condition that holds only for a time, or is about several robots. It is in its own units."""
    time: float = 1.0
    """Not metres: the seconds for which a place is avoided beyond the time for which it is forbidden."""
    headway: float = 0.7
    """Not metres: the seconds, beside half its braking time, that a robot stays behind another."""


@dataclass(frozen=True)
class RouteCosts:
    """All are in seconds of delay."""

    collision: float = 100.0
    """For a second of contact with a robot whose route is fixed, or of breaking a condition."""
    lateness: float = 20.0
    """For a second past a deadline."""
    clearance: float = 3.0
    """For a second without any of a margin. It falls with the square of what is lacking."""
    headway: float = 2.0
    """For a second at the place where another robot has just been, or is about to be."""
    wall: float = 5.0
    """The same for a second's drive along a wall."""
    in_the_way: float = 5.0
    """For a long wait on the way that another robot is expected to take."""
    conflict: float = 18.0
    """What no wait reaches that only lacks margins."""
    shallow_arrival: float = 8.0
    distance: float = 0.3
    reversing: float = 1.5
    """For the way that takes a second at top speed, and more for driving it backwards."""
    speed_change: float = 0.3
    """For a change by the top speed, squared."""
    turn: float = 0.25
    """For a radian."""
    crowding: float = 1.5
    """In a state's rank, for each better one in its cell."""
    narrow: float = 2.0
    blocked: float = 30.0
    """Not seconds: by how much a metre counts more without clearance, and where another robot stands."""


@dataclass(frozen=True)
class ScheduleCosts:
    """For a second of each."""

    lateness: float = 100.0
    lack_of_reserve: float = 1.5
    reserve: float = 7.0
    """Not a cost: the seconds before a deadline that are kept for hold-ups."""
    travel: float = 0.3
    event_time: float = 0.4
    makespan: float = 0.5
    unreliable: float = 300.0
    """For each goal of a robot that is held up or silent."""
    failure: float = 30.0
    """For an option, on average, for each attempt in which its robots were left in conflict."""


@dataclass(frozen=True)
class OptimiserOptions:
    iterations: int = 25
    patience: int = 5
    """Iterations after which a violation that has not fallen by `progress` is given up."""
    progress: float = 0.1
    improving_iterations: int = 20
    position: float = 1.0
    heading: float = 0.05
    speed: float = 0.05
    smoothness: float = 0.1
    """The weights for a metre and a radian off the route, and for a speed and its change in a second."""
    margin: float = 10.0
    """The weight of a squared lack of the usual margin. Lacking all of a smaller one costs as much."""
    violation: float = 300.0
    least_margin: float = 2e-3
    small_margin: float = 0.04
    usual_margin: float = 0.25
    """A constraint seeks the margin that its route has, but from the small to the usual one."""
    clearance_factor: float = 5.0
    """A gap to an obstacle or a robot seeks at least so many small margins, or else the robot's radius."""
    near: float = 0.3
    """A constraint with so much more than the margin that it seeks is left out of a step."""
    most_turn: float = 0.6
    """The radians by which one step changes an angle, at most."""
    damping: float = 0.02
    defect: float = 4e-3
    """The gap in the dynamics below which a trajectory is rolled out and verified."""
    settling: float = 2.0
    """The seconds before and after its route's motion in which a robot may move too."""
    most_looks: int = 12
    """Instants of one step at which constraints are measured."""


MARGINS, ROUTE_COSTS, SCHEDULE_COSTS, OPTIMISER = Margins(), RouteCosts(), ScheduleCosts(), OptimiserOptions()
