"""Regions and occupancy maps."""
