"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import numpy as np
import pytest

from stl_planner import load_mission, plan, simulate

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def recipes(page="docs/specs.md"):
    cookbook = (ROOT / page).read_text(encoding="utf-8").split("## ")[1]
    return dict(re.findall(r"^\| ([a-z ]+) \| `(.*?)` \|", cookbook, re.MULTILINE))


def longest_absence(times):
    return np.diff([0, *times, 40]).max()


# What each recipe promises in words, given the times spent in each region and the plan.
PROMISES = {
    "visit": lambda at, _: at["shelf"][0] <= 15,
    "choose": lambda at, _: min(*at["shelf"], *at["desk"]) <= 15,
    "wait": lambda at, _: at["shelf"][0] <= 20 and at["shelf"][10] == at["shelf"][0] + 5,
    "appointment": lambda at, _: set(np.arange(20, 25.5, 0.5)) <= set(at["desk"]),
    "order": lambda at, _: at["desk"][0] < at["shelf"][0],
    "sequence": lambda at, _: any(0 <= s - d <= 10 for d in at["desk"] if d <= 15 for s in at["shelf"]),
    "avoid": lambda at, _: len(at["shelf"]) > 0 == len(at["lab"]),
    "patrol": lambda at, _: max(longest_absence(at["dock"]), longest_absence(at["desk"])) <= 20.5,
    "respond": lambda at, _: any(0 <= time - at["shelf"][0] <= 12 for time in at["dock"]),
    "speed zone": lambda at, result: result.inputs["v"][np.isin(result.times, at["lab"])].max() <= 0.3,
    "meet": lambda at, _: at["cart"][0] <= 30,
    "follow": lambda at, _: any(set(k + np.arange(41) / 2) <= set(at["cart"]) for k in np.arange(21) / 2),
    "give way": lambda at, _: at["desk"][0] <= 20 and len(at["cart"]) == 0,
    "opening time": lambda at, _: at["lab"][0] > 12,
    "park": lambda at, result: at["dock"][-1] == 40 and np.cos(result.states["theta"][-1]) <= -np.cos(0.2),
}


def test_every_recipe_has_a_promise():
    assert list(recipes()) == list(PROMISES)


@pytest.mark.parametrize("recipe", PROMISES)
def test_a_recipe_does_what_it_says(recipe, tmp_path):
    path = tmp_path / "recipe.yaml"
    path.write_text(f"{blocks('docs/specs.md', 'yaml')[0]}spec: {recipes()[recipe]}\n")
    mission = load_mission(path)
    result = plan(mission)
    assert result.satisfied
    x, y = result.states["x"], result.states["y"]
    at = {name: result.times[region.robustness(x, y) >= 0] for name, region in mission.regions.items()}
    at["cart"] = result.times[np.hypot(x - 1, y + 3 - 0.4 * result.times) <= 0.7]
    assert PROMISES[recipe](at, result)


# For each recipe with signals: a timetable, and what it promises then.
REACTIONS = {
    "loading": (
        {"loaded": [(20, True)]},
        lambda at: at["bay"][0] < 10 < 20 < at["bay"][-1] < at["desk"][0] <= 35,
    ),
    "call button": (
        {"called": [(9.1, True), (9.2, False)]},
        lambda at: 9 < at["dock"][-1] < at["desk"][0] <= 24,
    ),
    "door": ({"open": [(20, True)]}, lambda at: 20 < at["desk"][0] < 27),
    "low battery": (
        {"battery": [(3, 0.15), (12, 0.5), (20, 0.95)]},
        lambda at: at["dock"][-1] >= 20 and at["dock"][-1] < at["desk"][0] <= 50,
    ),
    "optional stop": ({}, lambda at: at["printer"][0] < at["desk"][0] <= 20),
}


def test_the_recipes_with_signals_are_all_run():
    assert list(recipes("docs/signals.md")) == list(REACTIONS)


@pytest.mark.parametrize("recipe", REACTIONS)
def test_a_recipe_with_signals_does_what_it_says(recipe, tmp_path):
    path, (timetable, promise) = tmp_path / "recipe.yaml", REACTIONS[recipe]
    path.write_text(
        blocks("docs/signals.md", "yaml")[0] + recipes("docs/signals.md")[recipe].replace("` and `", "\n")
    )
    mission = load_mission(path)
    result = simulate(mission, signals=timetable)
    assert result.satisfied
    x, y = result.states["x"], result.states["y"]
    assert promise({name: result.times[each.robustness(x, y) >= 0] for name, each in mission.regions.items()})


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/python.md", "python")), {"__name__": "example"})
    assert (tmp_path / "driven.png").stat().st_size > 0


def test_the_readmes_mission_plans(tmp_path):
    path = tmp_path / "errand.yaml"
    path.write_text(blocks("README.md", "yaml")[0])
    assert plan(load_mission(path)).satisfied


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
        text = (page.parent / (target or page.name)).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", words).lower().replace(" ", "-") for words in headings]


def test_the_teams_page_runs_and_its_recipes_are_planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fleet.yaml").write_text(blocks("docs/teams.md", "yaml")[0])
    names = {}
    exec("\n".join(blocks("docs/teams.md", "python")), names)
    table = (ROOT / "docs/teams.md").read_text().partition("| to say | write |")[2].partition("\n\n")[0]
    specs = re.findall(r"`(.+)` \|$", table, re.MULTILINE)
    assert len(specs) == 6
    assert [spec for spec in specs if not names["plan"](names["mission"].replace(spec=spec)).satisfied] == []
