"""Deep random formulas, each kept because the judge finds that a random drive meets it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from benchmarks.judge import (
    Comparison,
    Drive,
    Formula,
    Judge,
    Operator,
    Region,
    Values,
    steps_needed,
    written,
)
from stl_planner import Box, Circle, Mission, Polygon, Robot

MARGIN = 0.05
"""The least margin by which the drive meets a formula that is kept."""
_KEPT_IF_IDLE = 0.1
"""The share of cases whose formula is kept even if a robot that stands still meets it."""
_OPERATORS = {
    "not": 2, "and": 3, "or": 2, "implies": 2, "iff": 1, "next": 1, "always": 4, "eventually": 4, "until": 2,
}  # fmt: skip
_RELATIONS = {"<=": 6, ">=": 6, "<": 4, ">": 4, "!=": 1, "==": 1}
_Quantity = tuple[str, Callable[[Values], np.ndarray]]


@dataclass(frozen=True)
class Case:
    """A `formula` that `drive` meets, and those that were `rejected` on the way to it."""

    drive: Drive
    limits: dict[str, tuple[float, float]]
    regions: list[Region]
    is_continuous: bool
    formula: Formula | None = None
    rejected: tuple[Formula, ...] = ()

    def mission(self, formula: Formula | None = None) -> Mission:
        drive = self.drive
        model = "unicycle" if "v" in drive.inputs else "double_integrator"
        return Mission(
            written(formula or self.formula, drive.dt),
            Robot(model, start=drive.start, limits=self.limits, radius=drive.radius),
            dt=drive.dt,
            horizon=drive.steps * drive.dt,
            safety="continuous" if self.is_continuous else "samples",
            regions={region.name: _product_region(region) for region in self.regions},
        )

    def judge(self, inputs: Values | None = None, parts: int = 512) -> Judge:
        """The judge of the case's drive, or of one with other `inputs`."""
        return Judge(replace(self.drive, inputs=inputs or self.drive.inputs, parts=parts), self.is_continuous)

    def idle_judge(self) -> Judge:
        return self.judge({name: 0 * series for name, series in self.drive.inputs.items()}, parts=8)


def deep_case(seed: int) -> Case:
    """One to three clauses, each up to five operators deep. No clause is met by every drive."""
    random = np.random.default_rng(seed)
    needs_motion = random.random() >= _KEPT_IF_IDLE
    count = random.choice([1, 2, 3], p=[0.5, 0.3, 0.2])
    case = _random_world(random)
    coarse, fine, idle = case.judge(parts=16), case.judge(), case.idle_judge()
    others = [idle, *(case.judge(_random_inputs(random, case.limits, case.drive), 8) for _ in range(3))]
    clauses, rejected = [], []
    while len(clauses) < count:
        clause = _random_formula(random, case, int(random.integers(3, 6)))
        if steps_needed(clause) > case.drive.steps:
            continue
        rivals = [idle] if needs_motion and not clauses else others
        if (
            coarse.margin(clause) >= MARGIN
            and any(rival.margin(clause) < 0 for rival in rivals)
            and fine.margin(clause) >= MARGIN
        ):
            clauses.append(clause)
        else:
            rejected.append(clause)
    formula = Operator("and", tuple(clauses)) if count > 1 else clauses[0]
    return replace(case, formula=formula, rejected=tuple(rejected))


def _random_world(random: np.random.Generator) -> Case:
    speed, agility = (float(random.choice(among)) for among in ([0.5, 1, 1.5], [0.5, 1, 2]))
    start = dict(zip("xy", random.uniform(-5, 5, 2).round(2).tolist(), strict=True))
    if random.random() < 0.5:
        start["theta"] = round(random.uniform(-math.pi, math.pi), 2)
        limits = {"v": (-speed if random.random() < 0.5 else 0, speed), "omega": (-agility, agility)}
    else:
        start |= {"vx": 0.0, "vy": 0.0}
        limits = dict.fromkeys(("vx", "vy"), (-speed, speed)) | dict.fromkeys(
            ("ax", "ay"), (-agility, agility)
        )
    dt, radius = float(random.choice([0.25, 0.5, 1])), float(random.choice([0, 0, 0.1, 0.25]))
    drive = Drive(start, {"": np.zeros(random.integers(21, 52))}, dt, radius)
    drive = replace(drive, inputs=_random_inputs(random, limits, drive))
    if random.random() < 0.3:
        for axis in "xy":
            seen, (below, above) = drive.values[axis], random.uniform(0.1, 2, 2)
            limits[axis] = (round(seen.min() - below, 2), round(seen.max() + above, 2))
    regions = [_random_region(random, name, drive) for name in "abcde"]
    return Case(drive, limits, regions, is_continuous=random.random() < 0.6)


def _random_inputs(random: np.random.Generator, limits: dict, like: Drive) -> Values:
    """Speeds that are drawn from their whole range, or are 0, and are each wanted for up to 8 steps."""

    def wanted(name: str, rest: float) -> np.ndarray:
        levels = random.uniform(*limits[name], like.steps) * (random.random(like.steps) > rest)
        return np.repeat(levels, random.integers(1, 9, like.steps))[: like.steps]

    if "v" in limits:
        inputs = {"v": wanted("v", 0.15), "omega": wanted("omega", 0.4)}
    else:
        inputs = {"ax": [], "ay": []}
        for axis in "xy":
            pushes = inputs[f"a{axis}"]
            for speed in wanted(f"v{axis}", 0.15):
                pushes.append(np.clip(speed / like.dt - sum(pushes), *limits[f"a{axis}"]))
    return {name: np.append(series, series[-1]) for name, series in inputs.items()}


def _random_region(random: np.random.Generator, name: str, drive: Drive) -> Region:
    """A circle, a box, a sharp triangle or a star-shaped polygon, on or near the drive."""
    step, size = random.integers(drive.steps + 1), random.uniform(0.4, 1.6)
    centre = np.array([drive.values[axis][step, 0] for axis in "xy"]) + random.normal(0, 0.7, 2)
    kind = random.choice(["circle", "box", "sharp", "star", "star"])
    if kind == "circle":
        return Region(name, shapely.Point(centre.round(2)), round(size, 2))
    if kind == "box":
        half = size * random.uniform(0.1, 1.2, 2)
        return Region(name, shapely.box(*(centre - half).round(2), *(centre + half).round(2)))
    if kind == "sharp":
        width = random.uniform(0.1, 0.6)
        corners = np.array([2.5, -1 + 1j * width, -1 - 1j * width])
    else:
        count = random.integers(5, 11)
        angles = (np.arange(count) + random.uniform(-0.35, 0.35, count)) * math.tau / count
        corners = random.uniform(0.3, 1.6, count) * np.exp(1j * angles)
    corners = corners * size * np.exp(1j * random.uniform(0, math.tau))
    return Region(name, shapely.Polygon((centre + np.column_stack([corners.real, corners.imag])).round(2)))


def _product_region(region: Region) -> Box | Circle | Polygon:
    points = shapely.get_coordinates(region.shape).tolist()
    if region.radius:
        return Circle(points[0], region.radius)
    left, bottom, right, top = region.shape.bounds
    is_box = region.shape.equals(region.shape.envelope)
    return Box((left, right), (bottom, top)) if is_box else Polygon(points[:-1])


def _weighted(random: np.random.Generator, weights: dict[str, int]) -> str:
    return str(random.choice([key for key, weight in weights.items() for _ in range(weight)]))


def _random_formula(random: np.random.Generator, case: Case, depth: int) -> Formula:
    if depth == 0:
        is_region = random.random() < 0.55
        return (
            case.regions[random.integers(len(case.regions))] if is_region else _comparison(random, case.drive)
        )
    name = _weighted(random, _OPERATORS)
    depths = [depth - 1]
    if name not in ("not", "next", "always", "eventually"):
        depths = random.permutation([depth - 1, random.integers(depth)])
    operands = tuple(_random_formula(random, case, each) for each in depths)
    if name not in ("always", "eventually", "until"):
        return Operator(name, operands)
    first = 0 if random.random() < 0.7 else int(random.integers(1, 7))
    last = math.inf if random.random() < 0.35 else first + int(random.integers(0, case.drive.steps // 2))
    return Operator(name, operands, first, last)


def _comparison(random: np.random.Generator, drive: Drive) -> Comparison:
    """A quantity against a bound within or just outside the range that it has on the drive."""
    relation = _weighted(random, _RELATIONS)
    plain = [(name, lambda values, name=name: values[name]) for name in (*drive.start, *drive.inputs)]
    among = plain if relation in ("==", "!=") or random.random() < 0.4 else _quantities(random, drive)
    text, quantity = among[random.integers(len(among))]
    with np.errstate(invalid="ignore"):
        seen = np.nan_to_num(quantity(drive.values)[:, 0])
    bound = 0.0 if random.random() < 0.08 else random.choice(seen) + random.normal(0, 0.1 + 0.2 * seen.std())
    return Comparison(text, quantity, relation, round(float(bound), 2))


def _quantities(random: np.random.Generator, drive: Drive) -> list[_Quantity]:
    step = random.integers(drive.steps + 1)
    p, q = (round(drive.values[axis][step, 0] + random.normal(), 2) for axis in "xy")
    k, angle = round(random.uniform(-2, 2), 2), round(random.uniform(-math.pi, math.pi), 2)
    dx, dy = f"(x - {p})", f"(y - {q})"

    def wrap(angles: np.ndarray) -> np.ndarray:
        return np.angle(np.exp(1j * angles))

    of_position: list[_Quantity] = [
        (f"x + {k} * y", lambda s: s["x"] + k * s["y"]),
        ("x * y", lambda s: s["x"] * s["y"]),
        (f"{dx}^2 + 2 * {dy}^2", lambda s: (s["x"] - p) ** 2 + 2 * (s["y"] - q) ** 2),
        (f"norm({dx}, {dy})", lambda s: np.hypot(s["x"] - p, s["y"] - q)),
        (f"max(abs{dx}, abs{dy})", lambda s: np.maximum(abs(s["x"] - p), abs(s["y"] - q))),
        (f"min({dx}, {dy})", lambda s: np.minimum(s["x"] - p, s["y"] - q)),
        ("y - sin(x)", lambda s: s["y"] - np.sin(s["x"])),
        (f"sqrt({dx} + 2)", lambda s: np.sqrt(s["x"] - p + 2)),
        (f"x - {k / 10:.3f} * t", lambda s: s["x"] - k / 10 * s["t"]),
    ]
    if "v" in drive.inputs:
        return [
            *of_position,
            (f"abs(wrap(theta - {angle}))", lambda s: abs(wrap(s["theta"] - angle))),
            ("wrap(theta)", lambda s: wrap(s["theta"])),
            ("cos(theta)", lambda s: np.cos(s["theta"])),
            ("v * sin(theta)", lambda s: s["v"] * np.sin(s["theta"])),
            ("abs(v * omega)", lambda s: abs(s["v"] * s["omega"])),
            ("max(v, abs(omega))", lambda s: np.maximum(s["v"], abs(s["omega"]))),
        ]
    return [
        *of_position,
        ("norm(vx, vy)", lambda s: np.hypot(s["vx"], s["vy"])),
        ("ax^2 + ay^2", lambda s: s["ax"] ** 2 + s["ay"] ** 2),
        ("abs(vx) + abs(vy)", lambda s: abs(s["vx"]) + abs(s["vy"])),
        ("vx * vy", lambda s: s["vx"] * s["vy"]),
        ("min(vx, ay)", lambda s: np.minimum(s["vx"], s["ay"])),
        (f"x + {k} * vx", lambda s: s["x"] + k * s["vx"]),
    ]
