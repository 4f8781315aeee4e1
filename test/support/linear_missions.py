"""Small missions for a double integrator, which every method can plan."""

from stl_planner.mission.cost import Cost
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.interface import Guess
from stl_planner.robots.robot import Robot
from stl_planner.world.regions import Box, Circle

LIMITS = {"vx": (-1, 1), "vy": (-1, 1), "ax": (-1, 1), "ay": (-1, 1)}
REGIONS = {
    "near": Box((2, 3), (-0.5, 0.5)),
    "far": Box((-4, -3), (-0.5, 0.5)),
    "crate": Box((0.8, 1.6), (-0.3, 0.6)),
    "disc": Circle((2, 1), 0.5),
}


def small_mission(spec, limits=LIMITS, **changes):
    robot = Robot("double_integrator", limits=limits, integrator="euler")
    settings = {"dt": 1, "horizon": 6, "safety": "samples", "regions": REGIONS, "cost": Cost(robustness=0.1)}
    return Mission(spec, robot, **{**settings, **changes})


def problem(mission):
    return Stage(mission), PlanningProblem.of(mission)


def solved(solver, guess):
    """The verifier's verdict on a solver's answer to its whole mission from `guess`, and its objective."""
    task = PlanningProblem.of(solver.stage.mission)
    return judged(task, solver.solve(task, Guess(guess), Deadline()))


def judged(task, outcome):
    verdict = verify(task, outcome.variables[:, len(task.start) :])
    return verdict, task.mission.objective.value(verdict.trace.table(task.mission.robot), verdict.robustness)
