"""The simulated base and laser, `simulate` and `replay`."""
