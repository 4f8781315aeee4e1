"""Models that a user might write, with nothing but their dynamics, and a robot for each."""

import casadi as ca

from stl_planner import Box, Circle, Mission, Model, Robot


class Car(Model):
    """The car of the manual: its speed is a state."""

    name, states, inputs, angles = "car", ("x", "y", "theta", "v"), ("a", "steer"), ("theta",)

    def derivative(self, state, control):
        heading, speed = state[2], state[3]
        return ca.vertcat(
            speed * ca.cos(heading), speed * ca.sin(heading), speed * ca.tan(control[1]), control[0]
        )


class KinematicCar(Model):
    name, states, inputs, angles = "kinematic_car", ("x", "y", "theta"), ("v", "steer"), ("theta",)

    def derivative(self, state, control):
        return control[0] * ca.vertcat(ca.cos(state[2]), ca.sin(state[2]), ca.tan(control[1]) / 2)


class Drone(Model):
    """It falls unless `az` holds it up."""

    name, states, inputs = "drone", ("x", "y", "z", "vx", "vy", "vz"), ("ax", "ay", "az")

    def derivative(self, state, control):
        return ca.vertcat(state[3:], control - ca.DM([0, 0, 9.81]))


class Pair(Model):
    name, states, inputs = "pair", ("x", "y", "x2", "y2"), ("vx", "vy", "vx2", "vy2")

    def derivative(self, state, control):
        return control


class Battery(Model):
    name, states, inputs, angles = "battery", ("x", "y", "theta", "b"), ("v", "omega", "charge"), ("theta",)

    def derivative(self, state, control):
        v, omega, charge = ca.vertsplit(control)
        return ca.vertcat(v * ca.cos(state[2]), v * ca.sin(state[2]), omega, charge - 0.05 * v)


class Wheels(Model):
    """None of its names but x and y is conventional."""

    name, states, inputs, angles = "wheels", ("psi", "x", "y"), ("left", "right"), ("psi",)

    def derivative(self, state, control):
        speed = (control[0] + control[1]) / 2
        return ca.vertcat(2 * (control[1] - control[0]), speed * ca.cos(state[0]), speed * ca.sin(state[0]))


class Omni(Model):
    """Its vx and vy are along its own axes, and it does not list its heading among its angles."""

    name, states, inputs = "omni", ("x", "y", "theta"), ("vx", "vy", "omega")

    def derivative(self, state, control):
        cos, sin = ca.cos(state[2]), ca.sin(state[2])
        return ca.vertcat(
            cos * control[0] - sin * control[1], sin * control[0] + cos * control[1], control[2]
        )


class Jerk(Model):
    name, states, inputs = "jerk", ("x", "y", "vx", "vy", "ax", "ay"), ("jx", "jy")

    def derivative(self, state, control):
        return ca.vertcat(state[2:], control)


def _robot(model, start=None, **limits):
    """Every speed, acceleration and input without a limit of its own is within ±1."""
    rates = [name for name in model.states if name[0] in "va"] + list(model.inputs)
    return Robot(model, start=start, limits={**dict.fromkeys(rates, (-1, 1)), **limits}, radius=0.2)


ROBOTS = {
    robot.model.name: robot
    for robot in (
        _robot(Car(), v=(0, 1), steer=(-0.6, 0.6)),
        _robot(KinematicCar(), steer=(-0.8, 0.8)),
        _robot(Drone(), {"z": 1}, az=(8, 12), z=(0, 4)),
        _robot(Pair()),
        _robot(Battery(), {"b": 0.8}, v=(0, 1), charge=(0, 0.2), b=(0, 1)),
        _robot(Wheels()),
        _robot(Omni()),
        _robot(Jerk(), jx=(-3, 3), jy=(-3, 3)),
    )
}
GOAL = Circle((6, 1), 0.7)


def errand(robot):
    """A short drive round a post. The horizon leaves time to see whether the robot stops."""
    spec = "eventually[0,12] goal and always[0,12] not post"
    return Mission(spec, robot, horizon=20, regions={"goal": GOAL, "post": Box((2.8, 3.2), (-1, 0.4))})
