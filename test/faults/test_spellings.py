"""Specs as papers, RTAMT and Breach write them, and what a user is told when one cannot be met or read."""

import math
from pathlib import Path

import numpy as np
import pytest

from stl_planner import (
    Circle,
    LimitError,
    Mission,
    Model,
    Name,
    Robot,
    SpecError,
    Trace,
    diagnose,
    explain,
    load_mission,
    parse,
    plan,
)
from stl_planner.io.mission_file import is_mission_text, parse_mission

FOLDER = Path(__file__).parent
MEANINGS = [
    *["always x >= 0"] * 2,
    "(x >= 0 until[1,2] y >= 0) or always[0,2] x >= 0",
    "not (x >= 0 iff y >= 0)",
    "always x >= 0",
    None,
    *["always[0,2] x > 0"] * 3,
    "eventually[0,2] x > 0",
    "always x > 0",
    "eventually x > 0",
    "x > 0 implies y > 0",
    "not x > 0",
    "always x > 0",
    *["always min(x, y) <= 3", "always norm(x, y) <= 3", "always tan(theta) <= 1", "always x - 0.5 * t <= 3"],
]
LINES = list(zip((FOLDER / "spellings.txt").read_text().splitlines(), MEANINGS, strict=True))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        *[line for line in LINES if line[1]],
        (
            r"\Box_{[0,2]} (x(t) \geq 1 \land \neg a) \to a \mathcal{U}_{[0,\infty)} b",
            "G[0,2] (x >= 1 & !a) -> a U b",
        ),
        ("□_[0,2] ◇_{[1,2]} a ⇒ ⊤ ⊕ x ≠ −1", "not ((G[0,2] F[1,2] a -> true) <-> x != -1)"),
        ("a until_[0,2] ev (alw b) /* why */ \\/ NOT c AND d", "(a U[0,2] F G b) or (!c and d)"),
        ("near := x[t] < 1\nphi := alw (near => ev_[0,1] b)", "G (x < 1 -> F[0,1] b)"),
        (r"\Diamond\,\left( a \;\lor\; b \right) \rightarrow a", "F (a or b) -> a"),
        ("p = a; q = b; out = p W q and a R b;", "((a U b) or G a) and not (!a U !b)"),
    ],
)
def test_a_spelling_has_its_meaning(text, meaning):
    assert parse(text) == parse(meaning) == parse(str(parse(text)))
    assert not is_mission_text(text)


@pytest.mark.parametrize(
    "text", [LINES[5][0], "a since[0,1] b", "historically a", "G (rise(a) -> b)", "H_[0,1] a"]
)
def test_a_past_operator_has_a_message_of_its_own(text):
    with pytest.raises(SpecError, match="about the past"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G[0,2) a", "includes its end"),
        ("G (x = 1)", "compare with"),
        ("x = 1 and a", "compare with"),
        ("x + 1 = 1", "compare with"),
        ("sni(x) > 0", "did you mean 'sin'"),
        ("a untill b", "did you mean 'until'"),
        ("dot(x) > 0", "known: "),
        ("a tan b", "expected an operator"),
        ("atan2(x) > 0", "another argument"),
    ],
)
def test_a_hint_is_given_only_where_it_is_likely(text, message):
    with pytest.raises(SpecError, match=message):
        parse(text)


@pytest.mark.parametrize(
    "word", ["t", "min", "wrap", "W", "unless", "xor", "ev", "alw", "once", "since", "G_", "_"]
)
def test_a_new_word_yields_to_a_name(word):
    name = Name(word)
    assert parse(f"{word} and F {word} U {word}") == name & name.eventually().until(name)
    assert parse(f"{word} unless {word}") == name.until(name) | name.always()
    mission = Mission(f"F[0,2] {word}", Robot(), regions={word: Circle((0, 0), 1)})
    assert explain(mission, Trace([0, 2], {"x": [0, 0], "y": [0, 0]})).robustness == 1


def test_a_state_called_t_is_not_the_time():
    class Heater(Model):
        name, states, inputs = "heater", ("x", "y", "t"), ("power",)

        def derivative(self, state, control):
            return 0 * state

    mission = Mission("G[0,1] t >= 20", Robot(Heater()))
    assert explain(mission, Trace([0, 1], {"x": [0, 0], "y": [0, 0], "t": [21, 21]})).robustness == 1


@pytest.mark.parametrize("text", ["a" + " unless a" * 30, "p = a;" + " p = p and p;" * 30])
def test_a_short_text_cannot_grow_without_limit(text):
    with pytest.raises(LimitError):
        parse(text)


def test_a_comment_in_a_folded_spec_swallows_no_clause():
    mission = parse_mission("robot: {}\nspec: >\n  F[0,1] x > 0 // first\n  and F[0,1] y > 0\n")
    assert [clause.formula.text for clause in mission.clauses] == ["F[0,1] x > 0", "F[0,1] y > 0"]


@pytest.mark.parametrize(
    ("spec", "holds"),
    [
        ("G x - 0.5 * t <= 1 and F x >= 4", lambda s, t: s["x"].max() >= 4 and (s["x"] <= 0.5 * t + 1).all()),
        ("F max(abs(x - 3), abs(y - 2)) <= 0.3", lambda s, _: np.hypot(s["x"] - 3, s["y"] - 2).min() < 0.43),
        ("F x >= 5 and G norm(x - 2.5, y) >= 1", lambda s, _: np.hypot(s["x"] - 2.5, s["y"]).min() >= 1),
        ("F (x > 1 and atan2(y, x) >= 1)", lambda s, _: np.any(s["y"] > math.tan(1) * np.maximum(s["x"], 1))),
        ("F min(x, y) >= 3 and G tan(theta) <= 1.2", lambda s, _: s["theta"].max() <= math.atan(1.2)),
    ],
)
def test_the_functions_are_planned_for(spec, holds):
    result = plan(Mission(spec, Robot(limits={"v": (0, 1), "omega": (-1, 1)}), horizon=12))
    assert result.satisfied
    assert holds(result.states, result.times)


@pytest.mark.parametrize("heading", ["abs(theta - 3.1) <= 0.1", "3 <= theta <= 3.2", "west"])
def test_an_unwrapped_heading_is_named_as_the_cause(heading):
    mission = load_mission(FOLDER / "heading.yaml")
    mission = mission.replace(
        spec=f"F[0,6] (goal and {heading})", predicates={"west": "(theta - pi)^2 <= 0.01"}
    )
    repair = diagnose(mission).repair
    assert repair.kind == "wrap"
    assert "whole turns" in repair.change
    assert plan(mission.replace(spec=repair.spec)).satisfied
    (note,) = explain(mission, repair.result.trace).notes
    assert "wrap(theta - " in note


def test_wrap_is_not_offered_for_a_heading_that_is_simply_wrong():
    mission = Mission("F[0,1] abs(theta - 2) <= 0.1", Robot(limits={"omega": (-1, 1)}))
    assert diagnose(mission).repair.kind == "deadline"
    assert explain(mission, Trace([0, 1], {"x": [0, 0], "y": [0, 0], "theta": [0, 0]})).notes == ()
