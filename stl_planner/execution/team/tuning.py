"""The tuning numbers of a team's loop."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TeamTuning:
    """Heuristics in seconds, metres and radians. None bears on a verdict."""

    # Merging the robots' states.
    shortest_sample: float = 0.04
    """The least time between two samples of the whole team."""
    same_clock: float = 1.0
    """Two robots whose stamps agree this closely are on one clock."""

    # Checking the plan.
    check_period: float = 1.0
    """The time after which the rest of the plan is verified again, from where the robots are."""
    close_gap: float = 0.12
    """Metres. Robots that are so near to each other, and so much nearer than planned, get new routes."""
    stray_distance: float = 0.3
    """A robot that is farther from its place in the plan needs a new one."""
    on_track_distance: float = 0.04
    """A new plan without any margin is taken up if every robot is this near to it."""

    # Hold-ups.
    held_travel: float = 0.05
    held_time: float = 0.3
    held_lag: float = 0.2
    """A robot is held up if it gets no farther than the first in that time, and its plan goes the last."""
    starting_time: float = 0.8
    """The least time that it gets to set off."""
    metres_a_radian: float = 0.35
    """What a turn counts as, for a robot that is to turn on the spot."""
    released_travel: float = 0.15
    """After so far a drive, it is free again."""
    held_mention: float = 5.0
    """The status names it for so long after it last failed to move."""
    memory: float = 30.0
    """For so long plans do not rely on it, and keep clear of what it saw in its way."""
    blockage_reach: float = 4.0
    """That is what it sensed within so many metres."""

    # What plans assume of such a robot, and of a silent one.
    least_stay: float = 3.0
    stay_growth: float = 1.5
    """It may stay for the least time, and so many times as long as it has been held."""
    silent_stand: float = 5.0
    """A silent robot is not counted on to move for so long."""
    stop_latency: float = 0.2
    """From the moment that a robot counts as silent until it begins to brake, at the latest."""
    late_after: float = 0.3
    """From this age of a robot's state, the others allow for the way that it may have gone since."""

    # Solves take time.
    first_leads: tuple[float, float] = (1.0, 0.5)
    first_lead_robots: int = 6
    """The time allowed for a search and a warm solve until they are timed, and for up to how many robots."""
    lateness: float = 0.3
    """By so much a job may overrun it."""
    lead_markup: float = 1.2
    lead_decay: float = 0.7
    """The next gets so many times what the last took, and at least this share of what that got."""
    longest_lead: float = 4.0

    # Signals.
    signal_waits: tuple[float, ...] = (30.0, 12.0, 6.0)
    """A signal that a plan needs is assumed to come after the first of these that allows a plan."""
    renewal_time: float = 3.0
    """Such a plan is renewed so long before the robots would have to stop for its end."""

    # Commands and the guard.
    resends_per_lifetime: int = 4
    """How often a robot is sent its plan within the time for which it may follow one."""
    sent_past: float = 3.0
    """So much of the plan's past goes with it, for a robot that is late."""
    right_of_way: float = 0.2
    """A robot that would reach a place so much sooner than another does not brake for it there."""
    guard_margin: float = 0.08
    planned_gap_share: float = 0.4
    """The guard keeps that margin between two robots, but no more than this share of their planned gap."""


TEAM = TeamTuning()
