"""IPOPT, silent and stoppable."""

from __future__ import annotations

import enum
from typing import NamedTuple

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.planning.deadline import Deadline

_OPTIONS = {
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
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")


class Strategy(enum.Enum):
    KEEP_CHOICES = enum.auto()
    """Starts with almost no barrier. The usual one would push every weight off its vertex."""
    EXPLORE = enum.auto()
    QUASI_NEWTON = enum.auto()


_STRATEGIES: dict[Strategy, dict[str, float | str]] = {
    Strategy.KEEP_CHOICES: {
        "bound_mult_init_method": "mu-based",
        **dict.fromkeys(["mu_init", *_PUSHES], 1e-6),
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


class Instance(NamedTuple):
    """The numbers of one solve."""

    point: Floats
    parameters: Floats
    lower: Floats
    upper: Floats


class IpoptResult(NamedTuple):
    point: Floats
    converged: bool
    message: str


class Ipopt:
    """Minimises `cost` subject to `equalities` = 0, `inequalities` >= 0 and an instance's bounds."""

    def __init__(
        self,
        unknowns: Symbolic,
        parameters: Symbolic,
        cost: Symbolic,
        equalities: Symbolic,
        inequalities: Symbolic,
    ) -> None:
        rows = ca.densify(ca.vertcat(equalities, inequalities))
        self.function = ca.Function("nlp", [unknowns, parameters], [cost, rows], ["x", "p"], ["f", "g"])
        """The cost, and the equalities followed by the inequalities."""
        self.equality_count = equalities.numel()
        self._row_upper = np.where(np.arange(rows.numel()) < self.equality_count, 0.0, np.inf)
        self._watch = _Watch()
        self._solvers: dict[Strategy, ca.Function] = {}

    def solve(
        self, instance: Instance, strategy: Strategy, deadline: Deadline, max_iterations: int
    ) -> IpoptResult:
        solver = self._solver(strategy)
        self._watch.deadline, self._watch.iterations_left = deadline, max_iterations
        self._watch.is_due = False
        point, parameters, lower, upper = instance
        found = solver(x0=point, p=parameters, lbx=lower, ubx=upper, lbg=0.0, ubg=self._row_upper)
        status = solver.stats()["return_status"]
        message = status.replace("_", " ").lower()
        is_stopped = status == "User_Requested_Stop"
        # CasADi swallows Ctrl-C, in its own code or in the callback, and leaves only these signs of it.
        if status == "NonIpopt_Exception_Thrown" or (is_stopped and not self._watch.is_due):
            raise KeyboardInterrupt
        if is_stopped:
            message = "stopped at the " + ("time limit" if deadline.has_passed else "iteration limit")
        return IpoptResult(found["x"].full().ravel(), status in _CONVERGED, f"IPOPT: {message}")

    def _solver(self, strategy: Strategy) -> ca.Function:
        if strategy not in self._solvers:
            options = {
                "ipopt": {**_OPTIONS, **_STRATEGIES[strategy]},
                "iteration_callback": self._watch,
                **dict.fromkeys(["print_time", "show_eval_warnings", "calc_lam_p"], False),
                "no_nlp_grad": True,
            }
            # Options are fixed when a solver is built, but solvers can share the costly derivatives.
            for other in self._solvers.values():
                options["cache"] = {name: other.get_function(name) for name in other.get_function()}
            self._solvers[strategy] = ca.nlpsol("ipopt", "ipopt", self.function, options)
        return self._solvers[strategy]


class _Watch(ca.Callback):
    """Called at each iterate, so that limits can change without a new solver."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline, self.iterations_left, self.is_due = Deadline(), 0, False
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[float]:
        self.iterations_left -= 1
        self.is_due = self.iterations_left < 0 or self.deadline.has_passed
        return [float(self.is_due)]
