"""Why a mission has no plan: conflicts and repairs."""
