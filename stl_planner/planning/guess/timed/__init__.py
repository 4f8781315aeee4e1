"""Routes through a world that changes with time. `finder.py` is the entry."""
