# A task for the planner. A new id replaces the running mission.
# The same id with moved regions updates the world and keeps what has been done.

# Chosen by the sender, and repeated in PlanStatus and Trajectory.
string id
# The STL formula, with intervals in seconds. An empty formula cancels the mission.
string formula
# Places that the formula may name.
Region[] regions
# Conditions that the formula may name.
Predicate[] predicates
# The mission's length in seconds. 0 takes the default; infinity or a negative value means forever.
float64 horizon
