"""The tuning numbers of the replanning loop."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The loop's heuristics. They trade stops and solves against each other, and never bear on a verdict."""

    # A plan without any margin verifies only from its own start, so it is kept briefly without verifying.
    on_track_error: float = 0.03
    """For that, every state must be within this of the plan, in the state's own unit."""
    grace_periods: float = 2.0
    """It is kept for this many replan periods, which lets one replan fail."""
    grace_time: float = 0.5
    """And never for more than this many seconds."""

    # Back-off after a failed search.
    first_retry_wait: float = 0.5
    """Seconds before the first retry. The wait doubles with each failure."""
    longest_retry_wait: float = 8.0
    """Seconds. It bounds how late a way that has opened unnoticed is found."""
    retry_distance: float = 0.3
    """Metres after which the robot is somewhere new, and a search is worth trying sooner."""
    moved_wait_share: float = 0.25
    """The share of the wait that then remains."""

    new_world_period: float = 2.0
    """Seconds between searches that a changing world or number asks for, while the plan still verifies."""

    # A robot that turned away at a goal's very edge would meet it with no robustness.
    goal_depth_share: float = 0.8
    """It keeps heading into the goal until it has this share of the plan's margin."""
    least_deepening: float = 0.01
    """It stops when a step gains less robustness than this."""

    # A rolling plan would put off for ever a goal that has no deadline.
    soft_deadline: float = 20.0
    """Seconds allowed for such a goal, unless there is a lookahead. It doubles while there is no plan."""
    longest_soft_deadline: int = 700
    """In steps. A longer plan takes too long to find."""
    soft_deadline_growth: int = 4
    """However long it starts, it may grow by this factor."""
    calm_spell: int = 4
    """It is halved again after this many times its length without a failure."""

    # The length of a rolling plan. With a lookahead, the slack is two windows and the reserve half of one.
    rolling_slack: int = 40
    """Steps by which a fresh plan outlasts the last running deadline. Warm starts use them up."""
    rolling_reserve: int = 5
    """When fewer of those steps remain, a fresh search extends the plan."""
    patrol_rounds: int = 3
    """A fresh plan of a patrol covers this many of its windows, so that it ends in a repeatable round."""

    rolling_lead: float = 4.0
    """Seconds, up to a third of the slack, by which that search starts early: the robot drives on."""

    # Solves take time.
    solve_time_markup: float = 1.5
    """If a plan came too late to use, the next starts so many times later than that solve took."""
    standing_speed: float = 0.05
    """The m/s below which the robot counts as standing for that."""
    work_per_second: float = 5000.0
    """What `Executive.step` gives a job that is not urgent. It is about a sixth of a core."""
    urgent_work_per_second: float = 80_000.0
    longest_braking: float = 3.0
    """An urgent job with more work than that for a period waits, so long at most, for the robot to stop."""

    # A brisk mission that is met lets the robot come to rest first.
    stopping_time: float = 8.0
    stopping_distance: float = 1.5
    """It waits up to so many seconds, or as long as so many metres take."""
    stopping_grace: float = 0.7
    """Seconds by which the robot may be later than the plan in stopping."""

    published_steps: int = 120
    published_time: float = 20.0
    """A longer plan than both is sent only in part, and whole once in a step for each such part."""

    gap_steps: int = 200
    """Of a gap between two states, the monitor judges this many steps beyond the mission's last deadline."""
    report_period: float = 1.0
    """Seconds after which an unchanged status is reported again."""
    jobs_per_step: int = 12
    """The most jobs in one `Executive.step`: enough to relax every target and then plan a best effort."""
