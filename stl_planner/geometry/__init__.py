"""Poses and sets in the plane."""
