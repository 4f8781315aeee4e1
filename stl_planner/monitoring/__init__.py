"""The verifier, the offline and online monitors, and the breakdown by clause."""
