"""The validated mission, traces and their files."""
