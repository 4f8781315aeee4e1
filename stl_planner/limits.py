"""Sizes past which input is refused before memory is spent on it. All lie well above real use."""

SPEC_CHARACTERS = 50_000
FORMULA_NESTING = 64
EXPRESSION_NESTING = 200
STEPS = 20_000
GRAPH_EDGES = 5_000_000
REGIONS = 2_000
POLYGON_VERTICES = 500
COORDINATE = 1e7
"""Metres from the origin. Beyond it, doubles no longer hold the planner's margins."""
MAP_CELLS = 50_000_000
