"""Pictures and films of a drive among what the `simulation` section adds."""

import json

import numpy as np
from PIL import Image

from stl_planner import Trace, save_picture
from stl_planner.cli.main import main
from stl_planner.io.mission_file import parse_mission
from stl_planner.visualization import film
from stl_planner.visualization.figure import MissionFigure

HALL = """
robot: {model: unicycle, radius: 0.2, limits: {v: [0, 1], omega: [-1, 1]}}
regions: {hall: {box: {x: [-1, 5], y: [-2, 2]}}}
spec: eventually[0,4] x >= 3
simulation:
  obstacles: {crate: {box: {x: [1, 2], y: [-1.5, -0.5]}, until: 2}}
  people: {ada: {path: [[0, 4, 1], [4, 0, 1]]}}
"""
TRACE = Trace([0, 4], {"x": [0, 4], "y": [0, 0], "theta": [0, 0]}, {"v": [1, 1], "omega": [0, 0]})


def colours(image, figure, *points):
    """Which of red, green and blue is the strongest at each point, or "" for a grey."""
    pixels, found = np.asarray(image.convert("RGB")).astype(int), []
    for column, row in figure.world_axes.transData.transform(points).astype(int):
        pixel = pixels[len(pixels) - 1 - row, column]
        found.append("rgb"[pixel.argmax()] if np.ptp(pixel) > 40 else "")
    return found


def test_only_a_simulated_drive_is_drawn_with_obstacles_and_the_nearest_approach_of_people(tmp_path):
    mission = parse_mission(HALL)
    figure = MissionFigure(mission, TRACE, 220)
    for simulated, expected in ((True, ["r", "b"]), (False, ["", ""])):
        save_picture(mission, TRACE, tmp_path / "p.png", simulated=simulated)
        with Image.open(tmp_path / "p.png") as picture:
            assert colours(picture, figure, (1.5, -1), (2, 1.18)) == expected
    texts = MissionFigure(mission, TRACE, 220, simulated=True).world_axes.texts
    assert {"2 s", "until 2 s"} <= {text.get_text() for text in texts}


def test_a_film_follows_the_timetables_and_shows_the_hits(tmp_path, monkeypatch):
    monkeypatch.setattr(film, "_SCENARIO_FRAMES", 3)
    mission = parse_mission(f"{HALL}  laser: {{}}\n")
    save_picture(mission, TRACE, tmp_path / "p.gif", simulated=True)
    figure, points = MissionFigure(mission, TRACE, 120), [(1.5, -1), (4, 1), (0, 1)]
    with Image.open(tmp_path / "p.gif") as shown:
        assert colours(shown, figure, *points) == ["r", "b", ""]
        hits = np.argwhere(np.abs(np.asarray(shown.convert("RGB")) - [255, 59, 48]).max(axis=2) < 20)
        x, y = figure.world_axes.transData.inverted().transform(hits[:, ::-1] * [1, -1] + [0, shown.height]).T
        shown.seek(2)
        assert colours(shown, figure, *points) == ["", "", "b"]
    on_the_crate = (np.abs(y + 1) < 0.4) & (np.abs(x - 1.5) < 1)
    assert on_the_crate.sum() > 10
    assert np.abs(x[on_the_crate] - 1).max() < 0.08


def test_a_contact_leads_the_summary_and_is_in_the_result_file_and_the_picture(tmp_path, capsys):
    text = HALL.replace("[-1.5, -0.5]}, until: 2", "[-0.5, 0.5]}").partition("  people")[0]
    (tmp_path / "hall.yaml").write_text(text)
    assert main(["simulate", str(tmp_path / "hall.yaml"), "--out", str(tmp_path / "r.json")]) == 1
    assert capsys.readouterr().out.startswith("mission: violated: the robot ran into 'crate' at ")
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["status"] == "violated"
    assert [(each["name"], each["at_fault"]) for each in result["contacts"]] == [("crate", True)]
    title = MissionFigure(parse_mission(text), TRACE, 120, simulated=True).world_axes.get_title("left")
    assert title == "mission: violated by a contact at 0.8 s"
