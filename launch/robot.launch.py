"""The planner and the controller, for a robot or a simulator that is already running."""

from stl_planner.ros.launching import description


def generate_launch_description():
    return description(["planner_node", "controller_node"], mission="", use_sim_time=False)
