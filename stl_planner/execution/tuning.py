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


@dataclass(frozen=True)
class LocalTuning:
    """The fast replan's heuristics."""

    # The window.
    driving_time: float = 4.0
    driving_distance: float = 1.0
    least_steps: int = 6
    most_steps: int = 48
    """It holds at least so many seconds and metres of driving, within these numbers of steps."""
    steady_share: float = 0.5
    """A step counts for that if its speed changes by less than this share of the limit."""
    settling_time: float = 3.0
    """The seconds at the start of a wait in which the robot may still correct its place."""
    waiting_weight: float = 0.01
    """What an error of the pose weighs during a wait, where the margins alone should move the robot."""

    # Delays.
    most_lag: float = 3.0
    """Seconds of lag that are looked for, beside the time since the last replan."""
    least_lag: float = 0.06
    """Metres behind the plan that are put down to noise."""
    caught_up: float = 0.3
    """The share of a step at top speed that is caught up, and not put down to a delay."""
    metres_a_radian: float = 0.4
    better_match: float = 0.5
    """An earlier row must bring the squared error down to this share."""
    longest_run_up: float = 0.5
    """Metres. A robot that would lose more than this in gathering the plan's speed gets a new plan."""
    waits_tried: int = 3
    """So many waits are each tried alone for making up a delay."""
    least_reserve: float = 4.0
    """Seconds. A delayed plan that could not bear so much more is planned anew, in a greater hurry."""

    # Margins, as shares of the planned ones up to the comfort.
    kept_share: float = 0.8
    """A shortened wait must keep this share, and the window this share of the clearance from the map."""
    corrected_below: float = 0.6
    tight_below: float = 0.3
    """Below the first the window gets rows for its margins. Below the second, all is planned anew."""
    least_margin: float = 1e-3
    largest_margin: float = 10.0
    """A planned margin outside these is not worth keeping, or not worth measuring closely."""
    row_reach: float = 0.5
    """A leaf gets a row where its planned margin is below this."""


LOCAL = LocalTuning()
