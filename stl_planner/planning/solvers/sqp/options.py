"""The tuning numbers of the SQP. Prices and curvatures are in effort scales (`prices.effort_scale`).

A share of a solution's size is measured against `SqpSolution.size`.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class QpTolerances:
    """PIQP's stopping criteria."""

    absolute: float
    relative: float
    relative_gap: float


@dataclass(frozen=True)
class QpOptions:
    rough: QpTolerances = QpTolerances(1e-6, 1e-9, 1e-6)
    precise: QpTolerances = QpTolerances(1e-8, 1e-10, 1e-9)
    precise_below: float = 1e-4
    """An SQP with a tighter tolerance than this gets precise QPs, as does a problem that is one QP."""
    max_iterations: int = 80
    usable_residual: float = 1e-6
    """A QP that runs out of iterations still gives a step, if it is this nearly feasible."""

    near: float = 0.6
    """A spec row is in the QP if it is within this many metres, plus a step's length, of binding."""
    near_wall: float = 0.2
    """The same for a row that asks for room, without the step's length."""
    steepest_row: float = 1e3
    """The cap on the slope by which those metres become a row's own units."""
    broken: float = 1e-7
    """A row that was left out, and that the step breaks by more than this, has the QP solved again."""
    near_after_step: float = 1 / 3
    """The rows within this share of `near` of binding after that step are then added."""
    row_rounds: int = 4
    """The most QPs for one step."""
    rows_per_work: int = 8
    """So many rows cost a QP as much time as one sample does."""


@dataclass(frozen=True)
class SqpOptions:
    iterations: int = 25
    tolerance: float = 1e-3
    """A solve ends when a step gains less than this share of the solution's size."""
    violation_in_size: float = 10.0
    """For that, the price of a violation counts as size so many times: a miss needs no precision."""
    defect_in_tolerances: float = 10.0
    """A solve does not end while the dynamics are missed by more than so many tolerances."""
    further_gain: float = 0.5
    """The share of a step's gain that later steps are expected to add, in judging a solve's prospects."""
    binding_multiplier: float = 1e-4
    """A leaf whose multiplier exceeds this holds the solution back."""

    back_off: float = 2e-6
    """Many optima have a robustness of zero. Asking for this much more keeps the verified value above it."""
    limit_inset: float = 1e-7
    """How far inside its limits a state is kept, against rounding in the roll-out."""
    small_violation: float = 1e-3
    small_defect: float = 1e-2
    """A violation or a gap in the dynamics up to these is charged at its multiplier, not at the penalty."""
    repairable: float = 2.0
    """A solution within so many times those looks feasible, and is worth taking to the verifier."""
    price_in_size: float = 0.1
    least_size: float = 1e-3
    """A solution's size is its effort, that share of the margins' price, and this."""

    most_turn: float = 0.9
    """Radians by which one step may change an angle. The linearisation of a heading holds no further."""
    most_curvature: float = 1e5
    least_damping: float = 1e-9
    """Added to every Hessian's diagonal, so that the QP has one solution."""


@dataclass(frozen=True)
class LineSearchOptions:
    """A backtracking search on an l1 merit function, and Levenberg-Marquardt damping that follows it."""

    trials: int = 5
    """Each halves the step."""
    tolerated_loss: float = 0.5
    """A step may raise the merit by this share of what it promised to gain, as curved dynamics make it do."""
    rounding: float = 1e-9
    defect_markup: float = 1.1
    row_markup: float = 1.5
    """The penalties are the multipliers times these."""
    least_defect_price: float = 0.01

    cold_damping: float = 0.1
    warm_damping: float = 0.003
    """The first damping, without and with multipliers to start from."""
    damping_fall: float = 3.0
    least_damping: float = 1e-4
    """After a full step the damping is divided by the first, down to the second."""
    damping_rise: float = 4.0
    raised_damping: tuple[float, float] = (0.05, 100.0)
    """After a shortened step it is multiplied by the first, and kept in the second's range."""


@dataclass(frozen=True)
class RestorationOptions:
    attempts: int = 4
    iterations: int = 3
    tolerance: float = 1e-8
    damping: float = 1e3
    """So large that a step only closes the gaps in the dynamics, by the least change."""
    snappable_miss: float = 1e-5
    snap_distance: float = 1e-6
    """If a plan misses by less than the first, inputs within the second of a limit or 0 are put on it."""
    tight_miss: float = 10.0
    tight_violation: float = 0.1
    """In back-offs: a miss below the first, with a violation above the second, shows a plan with no room."""
    mendable_miss: float = 0.05
    miss_markup: float = 2.0
    """A miss below the first raises the back-off by the second times as much."""


@dataclass(frozen=True)
class RetimingOptions:
    iterations: int = 8
    tolerance: float = 3e-3
    """Of the solve after each move."""
    least_gain: float = 5e-4
    """The share of a solution's size that a move must gain."""
    first_lag: float = 0.01
    """A move is dropped if its first step leaves it further behind than this share."""
    least_repair: float = 0.02
    """The share of its violation's price that a move must take off an infeasible solution."""
    rounding: float = 1e-9
    moves: int = 24
    """The most guided moves that are looked at for one solution."""
    stretches: int = 48
    """The most stretches that are considered for giving steps, and for taking them."""
    shortest_stretch: float = 0.5
    """In steps. It keeps the estimated loss of emptying a stretch finite."""
    slip: float = 0.4
    """How far a warp may lower the robustness, in lengths of a step, before it is taken to break a window."""
    streak_samples: int = 60
    """On longer horizons than this, a move that worked is tried again twice as far."""
    draws_per_shake: int = 4
    """Most random warps give a witness that has been tried, so several are drawn for each solve."""
    shake_steps: tuple[float, float] = (0.5, 2.0)
    """The range of a random warp's shift."""
    shake_widths: tuple[float, float] = (2.0, 4.0)
    shake_share: float = 0.25
    """Its width in samples is from that range, whose top grows to this share of the horizon."""


@dataclass(frozen=True)
class ReweightingOptions:
    """A leaf that is not met costs up to 1 at first."""

    weight_growth: float = 2.0
    """The factor on that for a predicate, each time that a solve fails on it."""
    impossible: float = 1e30
    """The cost of a leaf that the start has already made false."""


@dataclass(frozen=True)
class WarmOptions:
    """Of a replan from the plan before."""

    iterations: int = 6
    tolerance: float = 2e-2
    """Loose, since the next replan goes on from this one."""
    setback: float = 0.1
    """The share of its effort by which a plan may get worse, over any number of replans, before retiming."""
    retiming_qps: int = 6
    retiming_patience: int = 2
    repair_qps: int = 40
    repair_patience: int = 6
    """The budget and patience for retiming a plan that has got worse, and one that has become infeasible."""


QP, SQP, LINE_SEARCH = QpOptions(), SqpOptions(), LineSearchOptions()
RESTORATION, RETIMING, WARM = RestorationOptions(), RetimingOptions(), WarmOptions()
REWEIGHTING = ReweightingOptions()
