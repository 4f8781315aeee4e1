"""The simulated base, `simulate` and `replay`."""
