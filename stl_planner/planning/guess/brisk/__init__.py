"""Guesses for the brisk pace: a route is smoothed, given a speed profile, and driven early."""
