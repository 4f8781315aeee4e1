# A disc that a tracker follows, such as a person.

# It stays the same for as long as the obstacle is tracked.
string id
# The centre, in metres in the frame of the ObstacleArray.
geometry_msgs/Point position
# The velocity over the ground, in m/s along that frame's axes, even if the frame moves with the robot.
geometry_msgs/Vector3 velocity
# In metres.
float64 radius
