# A named condition on the robot's states and inputs.

# What the formula calls it.
string name
# A comparison, such as "abs(v) <= 0.2".
string expression
