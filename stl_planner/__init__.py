"""Signal Temporal Logic motion planning for mobile robots."""
