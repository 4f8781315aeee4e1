"""The panels of `report.picture`."""
