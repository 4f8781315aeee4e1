"""A kind of region is one new file. The file here is the example of docs/architecture.md."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from stl_planner import MissionError, load_mission, plan, save_picture, simulate
from stl_planner.geometry.polygonal import PolygonalRegion
from stl_planner.geometry.region import Form
from stl_planner.world import regions

MISSION = """
horizon: 20
robot: {model: unicycle, radius: 0.2, limits: {v: [0, 1], omega: [-1.5, 1.5]}}
regions:
  pond: {ellipse: {center: [4, 0.2], width: 2, height: 4}}
  lawn: {ellipse: {center: [8, 0], width: 2, height: 1}}
spec: eventually lawn and always not pond
"""


@pytest.fixture
def mission(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    (code,) = [block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "(Region)" in block]
    (tmp_path / "ellipse.py").write_text(code)
    (tmp_path / "mission.yaml").write_text(MISSION)
    monkeypatch.setattr(regions, "__path__", [*regions.__path__, str(tmp_path)])
    regions.region_kinds.cache_clear()
    yield load_mission(tmp_path / "mission.yaml")
    regions.region_kinds.cache_clear()
    del sys.modules[f"{regions.__name__}.ellipse"]


def test_it_is_planned_round_driven_and_drawn(mission, tmp_path):
    for result in (plan(mission), simulate(mission, noise=0.01)):
        assert result.satisfied
        x, y = result.states["x"], result.states["y"]
        assert np.hypot((x - 4) / 1.2, (y - 0.2) / 2.2).min() > 1
        assert np.hypot(x - 8, y / 0.5).min() < 1
    save_picture(mission, result.trace, tmp_path / "picture.png")


@dataclass(frozen=True)
class Diamond(PolygonalRegion):
    size: float
    kind, forms = "diamond", (Form.NUMBER,)

    @property
    def outline(self):
        return self.size * np.array([(1.0, 0), (0, -1), (-1, 0), (0, 1)])


def test_an_outline_may_be_clockwise_but_not_empty():
    assert Diamond(1).distance(np.array([0.0, 3]), np.zeros(2)) == pytest.approx([-(0.5**0.5), 2])
    with pytest.raises(MissionError, match="diamond has no area"):
        Diamond(0)
