"""The planner, the controller and the simulator."""

from stl_planner.ros.launching import description


def generate_launch_description():
    nodes = ["planner_node", "controller_node", "simulator_node"]
    return description(nodes, mission="unicycle", use_sim_time=True)
