"""Robot dynamics, one model a file."""

from stl_planner.robots.double_integrator import DoubleIntegrator
from stl_planner.robots.unicycle import Unicycle

__all__ = ["DoubleIntegrator", "Unicycle"]
