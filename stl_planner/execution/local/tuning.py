"""The tuning numbers of the fast replan. They never bear on a verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalTuning:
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
    joining_time: float = 6.0
    joining_steps: tuple[int, int] = (12, 48)
    """Of a manoeuvre, the last seconds of driving are solved for, within these numbers of steps."""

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
