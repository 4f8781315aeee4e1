"""What the robot senses: laser scans, the layer of their hits, and obstacles that move."""
