# What the planner is doing, and why.

# Values of state.
uint8 IDLE=0         # There is no mission.
uint8 WAITING=1      # The mission needs an input, such as the robot's state, before it can start.
uint8 PLANNING=2     # Searching for a plan.
uint8 EXECUTING=3    # A verified plan is in force.
uint8 STOPPED=4      # The robot is held still, and resumes when it can; error_code says why.
uint8 BEST_EFFORT=5  # The mission is lost; the plan keeps safety and gives up deadlines.
uint8 RECOVERING=6   # The robot is driving out of a safety margin.
uint8 SUCCEEDED=7    # The measured trace satisfies the spec.
uint8 VIOLATED=8     # The measured trace violates the spec.
uint8 CANCELLED=9    # The mission was cancelled, or replaced by another, before its verdict.

# Values of error_code: 1xx refused input, 2xx missing input, 3xx planning, 4xx outcome, 5xx interruption.
uint16 NONE=0              # No error.
uint16 BAD_SPEC=100        # A spec was refused.
uint16 BAD_MAP=101         # A map was refused.
uint16 BAD_STATE=102       # A robot state was refused.
uint16 FRAME_MISMATCH=103  # An input's frame cannot be related to the mission's.
uint16 BAD_SCAN=104        # A laser scan was refused.
uint16 BAD_OBSTACLES=105   # A list of obstacles was refused.
uint16 BAD_JOURNAL=106     # The journal is damaged, or does not fit the mission.
uint16 BAD_SIGNAL=107      # A signal's value or topic was refused.
uint16 NO_STATE=200        # No robot state has arrived.
uint16 STALE_STATE=201     # The last robot state is too old.
uint16 CLOCK_JUMP=202      # The clock jumped.
uint16 NO_MAP=203          # The mission needs a map, and none has arrived.
uint16 NO_SCAN=204         # Laser scans are needed, and are missing or blind.
uint16 STALE_TRANSFORM=205 # The transform that places the robot is no longer renewed.
uint16 NO_CONTROLLER=206   # No controller is following the plan.
uint16 BASE_FAULT=207      # The robot does not move as it is commanded.
uint16 NO_PLAN=300         # No plan was found.
uint16 PLAN_INVALID=301    # The last plan no longer verifies.
uint16 IN_MARGIN=302       # The robot is inside a safety margin.
uint16 SOLVER_FAILED=303   # The solver ended with an error.
uint16 BLOCKED=304         # The robot waits for a sensed obstacle.
uint16 AWAITING_SIGNAL=305 # The spec can be met only if a signal changes.
uint16 SPEC_VIOLATED=400   # What the robot did violates the spec.
uint16 PAUSED=500          # The robot is paused; deadlines run on.
uint16 PREEMPTED=501       # Another mission has replaced this one.
uint16 SHUT_DOWN=502       # The planner has shut down.
uint16 BUSY=503            # A request was dropped, since too many were waiting.

# The mission's frame, and when this status held.
std_msgs/Header header
# The id of the spec that this status is about.
string spec_id
# One of the states above.
uint8 state
# One of the error codes above.
uint16 error_code
# The state or the error in words, for a person to read.
string message
# Robustness of the whole mission: what the robot has done, followed by the plan.
float64 robustness
# Robustness of what is left of the mission.
float64 margin
# Wall time of the last solve, in seconds.
float64 solve_time
# Seconds since the mission started.
float64 mission_time
