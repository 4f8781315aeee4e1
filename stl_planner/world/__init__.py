"""Regions, map layers and frames."""
