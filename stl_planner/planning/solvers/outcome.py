"""What an optimiser hands to the verifier."""

from __future__ import annotations

from dataclasses import dataclass

from stl_planner.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """`variables` has a row for each sample. It is only a candidate, whatever `message` says."""

    variables: Floats | None
    message: str
    gap: float | None = None
    """How far the objective may lie above the optimum, as a fraction of it."""
    proven_infeasible: bool = False
