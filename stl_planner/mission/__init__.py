"""The validated mission, its cost, traces and results."""
