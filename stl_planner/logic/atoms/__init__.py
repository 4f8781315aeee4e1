"""The atoms of a formula, one kind a file. `atom.py` has their interface."""
