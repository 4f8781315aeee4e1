"""The navigator: mission progress, replanning, recovery and the controller. Time is always an argument."""
