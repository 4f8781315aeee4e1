"""The replanning loop, the controller and the simulator. Time is always an argument."""
