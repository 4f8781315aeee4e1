"""The planner for teams: tasks are allocated, robots are routed in turn, and all are optimised together."""
