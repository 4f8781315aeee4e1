"""A simulated team: one planner, and a controller and a simulator in each robot's namespace."""

from stl_planner.ros.launching import description


def generate_launch_description():
    nodes = ["planner_node", "controller_node", "simulator_node"]
    return description(nodes, mission="warehouse", use_sim_time=True)
