"""Sets in the plane."""

from stl_planner.limits import COORDINATE

SLACK = 1e-6
"""Every bound is loosened by this, which is well above rounding errors and the verifier's tolerances."""
FAR = 10 * COORDINATE
