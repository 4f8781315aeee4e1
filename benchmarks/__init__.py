"""Benchmarks. Each suite has a `run(options)` that gives its tables as Markdown."""
