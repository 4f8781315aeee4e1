"""The tuning numbers of the search in space and time."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TimedRound:
    """The settings of one search."""

    effort: float
    """The share of its top speed, turn rate and acceleration that the robot uses."""
    width: int
    """How many states are kept at each time."""
    graze: float = 0.0
    """Metres by which a route may break a condition, for the optimiser to mend."""
    reads_motion: bool = True
    """Whether conditions on heading and speed are searched for, and not left to the optimiser."""
    fineness: int = 1
    """That of the roadmap which guides it."""
    spare_legs: int = 4
    """How many legs may be searched in vain."""


@dataclass(frozen=True)
class TimedCosts:
    """All are in seconds of delay."""

    clearance: float = 6.0
    """For a second with no clearance. It falls with the square of what is lacking."""
    shallow_arrival: float = 12.0
    shallow_stay: float = 3.0
    """The same for the depth in a goal: on arriving, and for each second of a stay."""
    optional: float = 3.0
    """For a second in which a condition fails that may have to hold, such as a trigger's negation."""
    distance: float = 0.25
    reversing: float = 1.5
    """For the way that takes a second at top speed, and more for driving it backwards."""
    speed_change: float = 0.5
    """For a change by the top speed, squared."""
    turn: float = 0.4
    """For turning at 1 rad/s for a second, squared."""
    lingering: float = 0.5
    """For a second at the leg's first distance from its goal, so that spare time is spent at the goal."""
    arrival_speed: tuple[float, float] = (0.5, 3.0)
    """For reaching a still goal at top speed, squared: one on the way, and the last."""
    crowding: float = 0.15
    """In a state's rank, for each better one nearby."""


@dataclass(frozen=True)
class TimedOptions:
    rounds: tuple[TimedRound, ...] = (
        TimedRound(0.9, width=100),
        TimedRound(1.0, width=200, graze=0.02, spare_legs=8),
        TimedRound(1.1, width=200, graze=0.1, reads_motion=False, spare_legs=8),
        TimedRound(1.0, width=600, graze=0.05, fineness=4, spare_legs=16),
    )
    slower: tuple[TimedRound, ...] = (TimedRound(0.6, 60, spare_legs=1), TimedRound(0.35, 60, spare_legs=1))
    """For a thrifty plan, which may do better behind an obstacle than ahead of it."""
    still_guesses: int = 2
    """Of each round of routes through the still world, so many are tried against the time."""

    stride: float = 0.5
    least_strides: int = 20
    """The seconds for which a motion primitive lasts, unless dt is longer or the horizon holds fewer."""
    widest_turn: float = 1.2
    """Radians in one primitive."""
    unlimited_crossings: float = 4.0
    """A robot without a top speed is fast enough to cross the roadmap so often within the horizon."""
    cells_per_stride: float = 4.0
    headings: int = 24
    speeds: int = 6
    """States count as one within a cell of these sizes: of a stride at top speed, a turn and that speed."""

    clearance: float = 0.35
    moving_clearance: float = 0.6
    """The metres that are sought from what stands, and from what moves."""
    time_margin: float = 0.5
    """The same for a comparison on the time alone."""
    enough_clearance: float = 0.3
    still_tolerance: float = 0.1
    """A route through the still world will do if it keeps the first from what moves, or is so deep in it, and
    breaks nothing else by more than the second."""
    goal_depths: tuple[float, float] = (0.15, 0.5)
    goal_share: float = 0.8
    """The least and the most depth that is sought in a goal, and between them the share of its greatest."""
    patience: float = 3.0
    """The seconds for which a leg's search goes on after its first arrival, for a cheaper one."""
    revisit: float = 0.7
    """The share of the time to its deadline after which a goal that has just been met is met again."""
    hope: float = 1.4
    """How many times as fast as the roadmap says a goal may turn out to be reached."""
    states_per_work: float = 3.0
    """States that cost one unit of `Deadline.spend` to expand."""


COSTS, TIMED = TimedCosts(), TimedOptions()
