# What a controller should know of the robot beside a Trajectory. It is latched, and sent again when it changes.

# The model that this describes, as in Trajectory.model. A trajectory of another model is followed without it.
string model
# The model's parameters, such as a car's wheelbase in metres, and a value for each.
string[] parameter_names
float64[] parameter_values
# The inputs that have a rate limit, and for each the most that it may change in a second.
string[] rate_limit_names
float64[] rate_limits
# The radius of its disc in metres, which the controller keeps clear of what is sensed.
float64 radius
