"""The tuning numbers of the brisk pace."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Driving:
    """How hard a robot is driven, in shares of what it may do."""

    speed: float
    zone_speed: float
    """Of a speed limit that the spec sets."""
    tight_speed: float
    """Of `speed`, where there is no clearance at all."""
    turn_rate: float
    acceleration: float
    ramp: float
    """Not a share: the seconds from rest to top speed, for a robot whose acceleration has no limit."""
    unlimited: float
    """Not a share: the m/s and rad/s that stand for the limit of a robot that has none."""


@dataclass(frozen=True)
class Way:
    """One kind of route. The first two fields are those of `PathOptions`."""

    narrow_cost: float
    goal_depth: float
    handicap: float
    """The seconds of spare time that it must gain to be worth its lesser margins."""
    more_spare: float = 0.0
    """If set, its routes must bear a hold-up that is so many seconds longer than any before."""


@dataclass(frozen=True)
class BriskOptions:
    comfortable: Driving = Driving(
        0.9, zone_speed=0.8, tight_speed=0.35, turn_rate=0.75, acceleration=0.8, ramp=1.0, unlimited=1.0
    )
    """It leaves the controller room to correct."""
    hurried: Driving = Driving(
        0.98, zone_speed=0.9, tight_speed=0.6, turn_rate=0.95, acceleration=0.95, ramp=0.2, unlimited=100.0
    )
    """A leg is driven between the two where a deadline is near."""
    reserve: float = 7.0
    """Seconds of spare time that are kept for hold-ups, and not spent on comfort or on a wider way."""
    spent_share: float = 0.15
    """Where there is less to spare, this share of it goes to comfort."""
    bisections: int = 5
    most_eased_legs: int = 20
    """Of a route with a near deadline, so many legs are tried at the comfortable pace one at a time."""
    rounded_down: float = 0.3
    """The share of a step by which a leg may overrun without being given another."""

    ways: tuple[Way, ...] = (
        Way(narrow_cost=12.0, goal_depth=0.8, handicap=0.0),
        Way(narrow_cost=1.0, goal_depth=0.8, handicap=0.6),
        Way(narrow_cost=1.0, goal_depth=0.8, handicap=0.6, more_spare=1.0),
        Way(narrow_cost=1.0, goal_depth=0.4, handicap=1.0, more_spare=0.5),
    )
    """They are searched in turn, until one leaves the reserve."""
    spare_time_width: int = 8
    """The beam's width in a search for more spare time."""
    routes_compared: int = 4
    """Of each search, where the first leaves less than the reserve."""
    goal_margin: float = 0.12
    """The depth, or half the goal's if that is less, from which time in a goal counts."""

    least_clearance: float = 0.03
    least_spare: float = 1.0
    """No robot tracks to so few metres, so a way with less yields to any that leaves so many seconds."""
    full_speed_clearance: float = 0.35
    """Metres. With less, the robot slows down in proportion."""
    zone_lead: float = 0.15
    """Metres, beside a step at that limit, for which a zone's limit is kept before and after it."""
    rolling_turn: tuple[float, float] = (0.4, 0.9)
    """The least and the most radians of a turn that are left to make while driving off."""
    stopping_turn: float = 1.2
    """Radians between two legs from which the robot stops between them."""
    reversing_cost: float = 15.0
    """For a metre driven backwards, in squared radians of turning. Turning round costs as much as 0.66 m."""
    manoeuvring_cost: float = 2.0
    """For a robot with a turning circle: what a second backwards costs, in seconds forwards."""
    heading_margin: float = 0.3
    """The robustness that is sought where a goal asks for a heading."""
    headings: int = 289
    """How many are tried, over a whole turn either way."""
    points_per_step: int = 4
    """Of a speed profile, at top speed."""


@dataclass(frozen=True)
class SmoothingOptions:
    """Lengths are in metres."""

    shortest: float = 2.0
    """For a shorter path than this, all the lengths below shrink with it."""
    spacing: float = 0.1
    most_points: int = 4000
    clearance: float = 0.5
    """What a path keeps where there is room."""
    clearance_weight: float = 3.0
    """Of its squared lack, against the squared distance from the smoothed path."""
    scales: tuple[float, ...] = (2.0, 2.0, 1.0, 0.6, 0.4)
    """The widths of the Gaussian filter, one for each pass."""
    last_scale: float = 0.3
    shifts: tuple[float, ...] = (0.02, 0.05, 0.1, 0.16, 0.24, 0.35)
    """How far a point may move to either side in one pass."""
    end_slope: float = 0.4
    """Near an end of the path, a point moves at most so many times its distance from there."""
    tolerance: float = 0.03
    """Smoothing may take this much off the least clearance, about the error of a map's distance field."""


BRISK, SMOOTHING = BriskOptions(), SmoothingOptions()
