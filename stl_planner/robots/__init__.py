"""Robots: what a model is, its default behaviour, and the built-in models in `models/`."""

# This registers every built-in model before any of a user's, which may therefore take the same name.
from stl_planner.robots import models

__all__ = ["models"]
