"""Benchmarks of teams. Each suite has `missions()`, which yields named missions, and `run(options)`."""
