"""Sizes past which input is refused before memory is spent on it. All lie well above real use."""

SPEC_CHARACTERS = 50_000
FORMULA_NESTING = 64
EXPRESSION_NESTING = 200
STEPS = 20_000
"""Time steps of one planning problem."""
GRAPH_EDGES = 5_000_000
"""Edges of the min/max graph of a formula, unrolled over time."""
OPERATIONS = 100_000
"""In the constraints of one step, once each `abs` and each region is written out."""
REGIONS = 2_000
ROBOTS = 32
"""Of a team. It is the largest that the benchmarks measure."""
PREFERENCES = 20
"""Each may take a search of its own."""
SIGNAL_CHANGES = 100_000
"""In a timetable."""
POLYGON_VERTICES = 500
PATH_ROWS = 10_000
"""Of one region's timetable."""
PATH_ROWS_PER_STEP = 100
"""Of a timetable that repeats, on average."""
PATH_SECONDS = 1e8
"""The latest time in a timetable. A later one is a clock's stamp, and not a time in the mission."""
COORDINATE = 1e7
"""Metres from the origin. Beyond it, doubles no longer hold the planner's margins."""
MAP_CELLS = 50_000_000
YAML_BYTES = 2_000_000
YAML_NESTING = 32
YAML_NODES = 200_000
"""Keys and values, counting each use of an alias as a copy."""
TRACE_BYTES = 100_000_000
"""For a CSV or a result file. A bag is streamed, and may be of any size."""
TRACE_SAMPLES = 2_000_000
TEAM_TRACE_VALUES = 10_000_000
"""Of all states and inputs, once each robot has an entry at every time at which any was recorded."""
SCAN_RAYS = 20_000
OBSTACLES = 2_000
"""In one list from a tracker."""
