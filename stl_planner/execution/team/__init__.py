"""The closed loop for a team: one monitor and one plan for all, and a controller for each robot."""
