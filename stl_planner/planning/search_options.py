"""The budgets and thresholds of the cold search."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class RetimingPass:
    """How hard to retime."""

    rivals: int
    """How many of the best solutions are retimed."""
    patience: int
    """The guided moves in a row that may bring nothing."""
    shakes: int
    """The random moves in a row that may bring nothing, after those."""


@dataclass(frozen=True)
class SearchOptions:
    """Work is `SqpSolver.work`: about one unit for each sample of each QP.

    Shares of a solution's size are measured against `SqpSolution.size`.
    """

    work_to_find: int = 48_000
    """The budget for a first plan."""
    work_on_witnesses: int = 16_000
    """A further budget for it, which goes to other witnesses once routes and random drives have failed."""
    work_to_improve: int = 16_000
    """The budget for better ones."""
    least_qps: int = 40
    """On long horizons both budgets grow, so that improving affords this many QPs."""
    pool_size: int = 12
    """How many solutions are kept for retiming."""

    rounds_before_proof: int = 2
    """Rounds of routes that may fail before a thorough proof of impossibility is tried."""
    brisk_rounds: int = 3
    """Rounds of brisk routes that may fail before any plan will do."""
    sooner: float = 0.03
    """Another brisk route is tried if it ends sooner by this share."""
    guesses_per_round: int = 4
    partial_routes: int = 2
    """How many incomplete routes are tried, once the rounds have failed."""
    random_rounds: int = 8
    """Rounds of random drives, once those have failed too."""
    drives_per_round: int = 2
    other_witnesses: int = 60
    """Solves on witnesses that avoid what has failed, once those have failed too."""
    witnesses_per_start: int = 4
    """Each goes on from the one before, and after so many from a random drive."""
    rescue_nodes: int = 3000
    """The largest graph on which the exact NLP is the last resort. IPOPT takes minutes on larger ones."""
    rescue_iterations: int = 150
    assumed_margin: float = 1e-3
    """What a predicate that is not about position is taken to hold by, when a route's witness is read."""

    rough_tolerance: float = 1e-2
    """Of a solve from a guess, which only has to rank it."""
    misses_repaired: int = 2
    """How many of the nearest misses are retimed in the hope of a plan."""
    quick_repair_patience: int = 2
    """For the first miss of a round, before the round's other guesses are tried."""
    repair_patience: int = 6

    order_patience: int = 3
    """Other orders of visits in a row that may bring nothing."""
    detour_patience: int = 2
    """Other ways round the obstacles in a row that may bring nothing."""
    rival_handicap: float = 0.1
    """A solve is dropped when it cannot come within this share of the leader."""
    rival_lag: float = 1.0
    """It is dropped after its first step, if that leaves it behind by this share more."""
    promising_effort: float = 1.2
    """A miss is still repaired if its effort is below this many times the leader's."""
    promising_patience: int = 3
    rival_spread: float = 0.08
    """Solutions within this share of the leader are its rivals."""
    distinct: float = 1e-4
    """Solutions whose merits differ by less than this share are one."""
    broad_pass: RetimingPass = RetimingPass(rivals=3, patience=1, shakes=0)
    deep_pass: RetimingPass = RetimingPass(rivals=1, patience=4, shakes=2)
    rugged_pass: RetimingPass = RetimingPass(rivals=1, patience=6, shakes=8)
    rugged_gain: float = 0.03
    """While retiming gains more than this share, there are many local optima, and `rugged_pass` repeats."""

    polish_candidates: int = 3
    polish_iterations: int = 30
    polish_tolerance: float = 1e-6
    polish_handicap: float = 1e-4
    """A converged plan is preferred to one that is better by less than this share."""


SEARCH = SearchOptions()
