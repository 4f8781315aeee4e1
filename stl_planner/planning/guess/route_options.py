"""The tuning numbers of the route search."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class BeamOptions:
    most_detour: float = 1.3
    """How many times the best route's effort another may take and still be of interest."""
    moves_per_step: int = 2
    most_moves: int = 400
    """A route has at most the first for each step of the horizon, and the second in all."""
    tried_per_width: int = 12
    least_tried: int = 30
    """At each depth, the moves that are tried: the first for each place in the beam, plus the second."""
    width_per_rival: int = 8
    """For so many places in the beam, one more route may reach the same site with the same goals."""
    work_per_move: float = 10.0
    """What working out a move costs, for `Deadline.spend`."""
    lateness_weight: float = 0.05
    """Of the time so far in a route's rank. It breaks ties in favour of the earlier one."""
    unreachable_depth: float = 1e9
    unreachable_site: float = 1e6
    """Seconds that stand for no way, across a site and between two sites. Finite, so sums still compare."""


@dataclass(frozen=True)
class GuessOptions:
    """Which routes become guesses."""

    routes_per_round: int = 12
    gears_per_route: int = 3
    """How many choices of driving each leg forwards or backwards are tried."""
    turning_weight: float = 0.3
    """The share of the time spent turning that counts as effort, when guesses are ranked."""
    fastest_turn: float = 10.0
    """Radians a second. A robot without a limit still prefers to turn less."""
    alike_spacings: float = 1.5
    alike_metres: float = 1.0
    """Two guesses that never differ by this many roadmap spacings, nor by this many metres, are one."""
    other_orders_width: int = 16
    other_ways_width: int = 2
    """The beam's width when other orders of visits, and other ways round obstacles, are sought."""
    wide_berth: float = 1.0
    """The `PathOptions.clearance` of a way that keeps well away from obstacles."""
    rounds_before_restrictions: int = 3
    """Rounds that may fail before routes are sought that take less for granted."""
    most_restrictions: int = 12
    most_restricted_rounds: int = 5
    """How many narrower terms are searched for a route, and how many of them may offer guesses."""
    guesses_per_restriction: int = 2
    stay_shares: tuple[float, ...] = (0.4, 0.2, 0.08)
    """The shares of the horizon that a route may spend at a place such as a charger."""
    repeated_stays: int = 3
    """How often it goes there, if once is not enough."""


@dataclass(frozen=True)
class LegOptions:
    """How a leg is timed."""

    chord: float = 0.7
    """Metres over which a leg's direction is measured, which hides the zigzag of the roadmap's grid."""
    sharp_bend: float = 0.6
    """Radians between two chords, past which the robot must slow down."""
    most_lingering: float = 0.4
    """The share of a leg's time that its sharp bends may take."""
    above_least_speed: float = 1.15
    """A leg is slowed to no less than so many times the robot's least speed."""
    slowdown_precision: float = 0.05
    """The relative precision of the bisection that slows all legs together."""
    first_chunks: int = 4
    """Each leg is then lengthened on its own, at first by one part in so many."""
    most_trials: int = 1200
    """The budget for that, counted in legs, so that a long patrol costs no more than a short errand."""


@dataclass(frozen=True)
class PlacementOptions:
    """How samples slide along a leg. Lengths are in steps of its even timing, and shortfalls in radii."""

    harmless: float = 0.45
    """The shortfall that is left alone. A path that touches a square corner has up to 0.41 beside it."""
    reach: int = 6
    """How many samples may move on either side of a step that falls shorter."""
    per_step: int = 3
    per_bad_step: int = 12
    """How many places a sample may take within a step, and within one that falls short."""
    longest_step: float = 2.5
    shortfall_cost: float = 12.0
    """A step costs its squared length, plus this for each radius of shortfall."""
    worst_shortfall: float = 3.0
    """Any more costs the same."""


@dataclass(frozen=True)
class SteeringOptions:
    """How a leg is bent to a turning circle."""

    allowance: float = 1.05
    """Curves have so many times the robot's least radius, which leaves the optimiser room."""
    headings: int = 12
    """How many evenly spread headings are tried at a corner, beside those of the path itself."""
    most_skipped: int = 3
    """How many corners in a row a curve may leave out."""
    tested: tuple[int, int] = (4, 16)
    """How many of the shortest paths to a pose are tested for collisions: at first, and if they collide."""
    chords: int = 10
    drawn_chords: int = 30
    """The straight lines that stand for each arc, in the test for collisions and in the leg."""
    collision_cost: float = 30.0
    most_grazes: float = 20.0
    """A metre in an obstacle costs the first for each `PathOptions.graze` of its depth, up to the second."""
    harmless: float = 0.5
    """The price of collisions, in turning radii, that is left to the optimiser."""
    run_up: float = 2.0
    """In turning radii: how far before a gap the robot may line up, and its room to turn round."""
    cusp_cost: float = 1.0
    """The price of a change of gear, in turning radii."""
    moves: tuple[float, ...] = (0.35, 0.7, 1.2)
    """In turning radii: the lengths of the arcs and lines with which a manoeuvre may begin or end."""
    finals: int = 145
    """How many headings are tried for a goal that asks for one, over a whole turn either way."""
    most_finals: int = 6
    final_share: float = 0.9
    """Of those, so many are steered to, with this share of the best one's robustness or more."""
    most_places: int = 2000
    """Of the roadmap's points, about how many are considered for turning round."""
    turn_away: float = 2.0
    share_ahead: float = 0.3
    """A robot that goes on needs room to turn by the first, in radians. The second weighs that."""


BEAM, GUESSES, LEGS = BeamOptions(), GuessOptions(), LegOptions()
PLACEMENT, STEERING = PlacementOptions(), SteeringOptions()
