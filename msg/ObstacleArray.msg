# All that a tracker follows at one instant. It takes the place of the last message, so an empty one clears them.

# Any frame that can be related to the mission's, and when the obstacles were there. A stamp of zero means now.
std_msgs/Header header
Obstacle[] obstacles
