"""The planner alone."""

from stl_planner.ros.launching import description


def generate_launch_description():
    return description(["planner_node"], mission="", use_sim_time=False)
