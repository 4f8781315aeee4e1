"""A robustness of exactly 0, at which a strict comparison fails.

Such a zero is carried as the smallest negative number. Minima and maxima then keep "at least 0" equal to the
formula's Boolean truth, and no evaluator needs a second channel for it.
"""

from __future__ import annotations

import sys

FAILED_ZERO = -sys.float_info.min


def plain(robustness: float) -> float:
    """A robustness as users see it."""
    return 0.0 if abs(robustness) <= -FAILED_ZERO else robustness
