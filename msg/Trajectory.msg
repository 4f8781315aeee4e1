# A plan in time, with the inputs that drive it.

# The mission's frame, and the instant from which times count.
std_msgs/Header header
# The id of the spec that this plan serves.
string spec_id
# The robot model, such as "unicycle" or "double_integrator".
string model
# Seconds from header.stamp, one for each sample. The first step may be shorter than the others.
float64[] times
# The columns of states, such as x, y, theta.
string[] state_names
# The columns of inputs, such as v, omega.
string[] input_names
# Row-major, a row for each time: state j at sample i is states[i * len(state_names) + j].
float64[] states
# Row-major like states. Each row is held from its time until the next.
float64[] inputs
# The robot's limits, for each of state_names and then each of input_names; infinite where there is none.
# A controller keeps its corrections within them.
float64[] lower_limits
float64[] upper_limits
# How a step follows from its input: "exact" or "euler".
string integrator
# A controller stops the robot after this instant, unless a newer trajectory has arrived.
builtin_interfaces/Time valid_until
# True if the mission is already lost, and this plan keeps safety but gives up deadlines.
bool best_effort
