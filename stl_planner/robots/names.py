"""The conventional names of a robot's variables, for what cannot be read from its dynamics."""

HEADING = "theta"
"""Radians anticlockwise from the x axis."""
TURN_RATE = "omega"
STEERING_ANGLE = "steer"
FORWARD_SPEED = "v"
AXIS_SPEEDS = ("vx", "vy")
"""Metres a second along the frame's axes."""
SPEEDS = frozenset({FORWARD_SPEED, *AXIS_SPEEDS})
FORWARD_ACCELERATION = "a"
AXIS_ACCELERATIONS = ("ax", "ay")
RATE_OF = {"vx": "x", "vy": "y", "ax": "vx", "ay": "vy", TURN_RATE: HEADING}
"""The variable of which each of these is the time derivative."""
