"""A parametric NLP on IPOPT, which prints nothing and can be stopped at any iteration."""

from __future__ import annotations

import enum
import threading
from typing import NamedTuple

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.planning.deadline import Deadline

_Options = dict[str, float | str]
_OPTIONS: _Options = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 2**31 - 1,
    # A weight of -1e-8 on a very negative child would buy robustness that is not there.
    "bound_relax_factor": 0.0,
    # The verifier rolls the inputs out, which adds up every step's error.
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-9,
    "tol": 1e-7,
    "acceptable_tol": 1e-5,
    # An ordering for dense rows, such as ρ's, and less spare workspace make MUMPS nearly twice as fast.
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 50,
}
_REPLANNING: _Options = {
    # The barrier is never taken to zero: an interior point that lies on its bounds is a poor warm start.
    "mu_target": 1e-6,
    "tol": 1e-3,
    "constr_viol_tol": 1e-7,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")


class Strategy(enum.Enum):
    """How IPOPT starts and steps."""

    KEEP_CHOICES = enum.auto()
    """Starts with almost no barrier. The usual one would push every weight λ off its vertex."""
    RESUME = enum.auto()
    """Starts from the given multipliers too, and leaves the point where it is."""
    EXPLORE = enum.auto()
    """Starts well inside the bounds, and adapts the barrier."""
    QUASI_NEWTON = enum.auto()
    """Uses L-BFGS in place of the Hessian."""


_STRATEGIES: dict[Strategy, _Options] = {
    Strategy.KEEP_CHOICES: {
        "bound_mult_init_method": "mu-based",
        **dict.fromkeys(["mu_init", *_PUSHES], 1e-6),
    },
    Strategy.RESUME: {
        "warm_start_init_point": "yes",
        "mu_init": 1e-6,
        **{f"warm_start_{push}": 1e-9 for push in [*_PUSHES, "mult_bound_push"]},
    },
    Strategy.EXPLORE: {"mu_strategy": "adaptive"},
    Strategy.QUASI_NEWTON: {
        "hessian_approximation": "limited-memory",
        "limited_memory_max_history": 30,
        "tol": 1e-5,
        "acceptable_tol": 1e-3,
        # At a kink, such as a circle's centre, the gradient never gets small.
        "max_iter": 600,
    },
}


class Multipliers(NamedTuple):
    """In CasADi's signs: negative where a lower bound holds the solution back."""

    of_bounds: Floats
    of_rows: Floats


class Instance(NamedTuple):
    """The numbers of one solve: the first point, the parameters, and the bounds of the unknowns."""

    point: Floats
    parameters: Floats
    lower: Floats
    upper: Floats
    multipliers: Multipliers | None = None


class IpoptResult(NamedTuple):
    point: Floats
    multipliers: Multipliers
    iterations: int
    converged: bool
    message: str


class Ipopt:
    """Minimises `cost` subject to `equalities` = 0, `inequalities` ≥ 0 and an instance's bounds.

    The rows come in blocks of like sparsity, each a column.
    """

    def __init__(
        self,
        *,
        unknowns: Symbolic,
        parameters: Symbolic,
        cost: Symbolic,
        equalities: list[Symbolic],
        inequalities: list[Symbolic],
        is_replanning: bool,
    ) -> None:
        blocks = [ca.densify(block) for block in equalities + inequalities]
        rows = ca.vertcat(*blocks)
        self.function = ca.Function("nlp", [unknowns, parameters], [cost, rows], ["x", "p"], ["f", "g"])
        """The cost, and the equalities followed by the inequalities."""
        # One block has dense rows and another a dense column. Together they would need a sweep for each.
        jacobian = ca.vertcat(*[ca.jacobian(block, unknowns) for block in blocks])
        self._derivatives = {
            "nlp_jac_g": ca.Function(
                "nlp_jac_g", [unknowns, parameters], [rows, jacobian], ["x", "p"], ["g", "jac_g_x"]
            )
        }
        self.equality_count = sum(block.numel() for block in equalities)
        self._row_upper = np.where(np.arange(rows.numel()) < self.equality_count, 0.0, np.inf)
        self._options = {**_OPTIONS, **(_REPLANNING if is_replanning else {})}
        self._callback = _IterationCallback()
        self._solvers: dict[Strategy, ca.Function] = {}

    def solve(
        self, instance: Instance, strategy: Strategy, deadline: Deadline, max_iterations: int
    ) -> IpoptResult:
        """The last iterate, converged or not."""
        solver, callback = self._solver(strategy), self._callback
        callback.deadline, callback.iterations_left, callback.is_due = deadline, max_iterations, False
        of_bounds, of_rows = instance.multipliers or (0.0, 0.0)
        found = solver(
            x0=instance.point,
            p=instance.parameters,
            lbx=instance.lower,
            ubx=instance.upper,
            lbg=0.0,
            ubg=self._row_upper,
            lam_x0=of_bounds,
            lam_g0=of_rows,
        )
        statistics = solver.stats()
        status = statistics["return_status"]
        message = status.replace("_", " ").lower()
        is_stopped = status == "User_Requested_Stop"
        # CasADi swallows Ctrl-C, in its own code or in the callback, and leaves only these signs of it.
        if status == "NonIpopt_Exception_Thrown" or (is_stopped and not callback.is_due):
            if threading.current_thread() is threading.main_thread():
                raise KeyboardInterrupt
            raise RuntimeError(f"IPOPT was ended by an error in a callback: {message}")
        if is_stopped:
            message = "stopped at the " + ("time limit" if deadline.has_passed else "iteration limit")
        return IpoptResult(
            point=found["x"].full().ravel(),
            multipliers=Multipliers(found["lam_x"].full().ravel(), found["lam_g"].full().ravel()),
            iterations=statistics["iter_count"],
            converged=status in _CONVERGED,
            message=f"IPOPT: {message}",
        )

    def _solver(self, strategy: Strategy) -> ca.Function:
        """Options are fixed when a solver is built, so each strategy has its own. They share derivatives."""
        if strategy not in self._solvers:
            options = {
                "ipopt": {**self._options, **_STRATEGIES[strategy]},
                "iteration_callback": self._callback,
                **dict.fromkeys(["print_time", "show_eval_warnings", "calc_lam_p"], False),
                "no_nlp_grad": True,
                "cache": self._derivatives,
            }
            solver = self._solvers[strategy] = ca.nlpsol("ipopt", "ipopt", self.function, options)
            self._derivatives.update({name: solver.get_function(name) for name in solver.get_function()})
        return self._solvers[strategy]


class _IterationCallback(ca.Callback):
    """Stops IPOPT at a deadline or after so many iterations. Both can change without a new solver."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline, self.iterations_left, self.is_due = Deadline(), 0, False
        self.construct("stop", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[float]:
        self.iterations_left -= 1
        self.is_due = self.iterations_left < 0 or self.deadline.has_passed
        return [float(self.is_due)]
