"""The stl-planner command."""
