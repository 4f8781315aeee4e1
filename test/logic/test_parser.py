import math
import random
import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_planner import limits
from stl_planner.errors import LimitError, SpecError, StlPlannerError
from stl_planner.logic.expression import Arithmetic, Call, Number, Variable
from stl_planner.logic.formula import Name, conjuncts
from stl_planner.logic.functions import FUNCTIONS
from stl_planner.logic.parser import parse
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.encoding.stage import Stage
from stl_planner.robots.robot import Robot
from test.support.formulas import REGIONS, random_drive, random_formula

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
WORDS = re.findall(
    r"\S+",
    """( ( ) ) [ ] [0,2] [1:3s] , not ! and && or -> <-> G F U X □ ◇ true false disc crate
    x y v pi 0 1 2.5 1e999 1e-3 inf ms + - * / ^ <= > == != abs( sqrt( log( pow( " "a" # é""",
)


def call(name, *arguments):
    return Call(name, arguments[: min(FUNCTIONS[name].most_arguments, 2)])


EXPRESSIONS = st.recursive(
    st.sampled_from("xyv").map(Variable) | st.floats(allow_nan=False, allow_infinity=False).map(Number),
    lambda inner: (
        st.builds(Arithmetic, st.sampled_from("+-*/^"), inner, inner)
        | st.builds(call, st.sampled_from(list(FUNCTIONS)), inner, inner)
        | inner.map(lambda operand: -operand)
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("a or b and c", "a or (b and c)"),
        ("a -> b -> c", "a implies (b implies c)"),
        ("a <-> b -> c | d", "a iff (b -> (c or d))"),
        ("!a U b & c", "((not a) until b) and c"),
        ("G a U F b", "(always a) until (eventually b)"),
        ("not x + 1 >= 2 * y", "not ((x + 1) >= (2 * y))"),
        ("□[0:2] ¬a ∧ ◇[1,2] b ∨ X c", "((always[0,2] !a) && (eventually[1,2] b)) || next c"),
        ("F[500ms,2s] a", "F[0.5,2] a"),
        ("F[1,2min] a", "F[60,120] a"),
        ("x - y + v > 0", "(x - y) + v > 0"),
        ("-x^2^3 < 1", "-(x^(2^3)) < 1"),
        ("1 <= x <= 2", "1 <= x and x <= 2"),
        ('"a" and b # or c', "a and b"),
        ("cafe\u0301", "café"),
    ],
)
def test_spellings_and_precedence(text, meaning):
    assert parse(text) == parse(meaning)


def test_python_operators_build_what_the_text_says():
    x, a = Variable("x"), Name("a")
    built = (~a >> (abs(2 * x - 1) <= 3).eventually(0, 5)).always() & (a | a.next()).until(x > 0, 1, 2)
    assert built == parse("G (!a -> F[0,5] abs(2 * x - 1) <= 3) and (a or X a) U[1,2] x > 0")
    with pytest.raises(TypeError, match="no truth value"):
        _ = 1 <= x <= 2


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("F[0,5] (a and b", 8, "never closed"),
        ("a and", 6, "the end of the formula"),
        ("F[5,1] a", 2, "reversed"),
        ("x = 1", 3, "compare with"),
        ("eventualy a", 1, "did you mean 'eventually'"),
        ("a)", 2, "closes nothing"),
        ("G (x + 1)", 3, "a number, not a condition"),
        ("F[0,5 parsec] a", 7, "not a unit"),
        ('"\x1b[31m"', 1, "unexpected character"),
        ("__import__('os')", 12, "unexpected character"),
    ],
)
def test_an_error_points_at_its_column(text, column, cause):
    with pytest.raises(SpecError, match=cause) as caught:
        parse(text)
    assert caught.value.column == column


def test_a_clause_keeps_the_users_words_but_not_the_comments():
    clauses = conjuncts(parse('F[0,5]  # soon\n "a  #1" and G !b'))
    assert [clause.text for clause in clauses] == ['F[0,5] "a  #1"', "G !b"]


def test_a_printed_formula_parses_back():
    for seed in range(300):
        formula = random_formula(random.Random(seed), depth=4)
        assert parse(str(formula)) == formula, seed


@seeded
@given(EXPRESSIONS, EXPRESSIONS)
def test_printed_arithmetic_parses_back(left, right):
    assert parse(str(left <= right)) == (left <= right)


def use(text, predicates=None):
    """Does with a spec all that the planner does before it solves."""
    mission = Mission(text, Robot(), horizon=4, regions=REGIONS, predicates=predicates)
    assert parse(str(mission.spec)) == mission.spec
    assert not math.isnan(judge(mission, random_drive(mission.robot, 8, 0, dt=0.5)).robustness)
    Stage(mission).graph(mission.term, mission.steps)


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join))
def test_any_text_gives_a_formula_or_our_own_error(text):
    with suppress(StlPlannerError):
        use(text)


def test_a_damaged_formula_gives_a_formula_or_our_own_error():
    for seed in range(300):
        rng = random.Random(seed)
        words = str(random_formula(rng, depth=2, longest=1)).split()
        words[rng.randrange(len(words))] = rng.choice(WORDS)
        with suppress(StlPlannerError):
            use(" ".join(words))


CHAINS = {
    "parentheses": lambda n: "(" * n + "disc" + ")" * n,
    "not": lambda n: "!" * n + "disc",
    "always": lambda n: "G " * n + "disc",
    "implies": lambda n: "disc -> " * n + "crate",
    "iff": lambda n: "G (" + "disc <-> crate <-> " * (n // 2) + "wedge)",
    "until": lambda n: "disc U " * n + "crate",
    "nested until": lambda n: "!disc U (" * n + "crate" + ")" * n,
    "sum": lambda n: "G " + "x + " * n + "1 > 0",
    "sign": lambda n: "G " + "-" * n + "x > 0",
    "power": lambda n: "G " + "x^" * n + "1 > 0",
    "call": lambda n: "G " + "abs(" * n + "x" + ")" * n + " > 0",
    "comparison": lambda n: "x < (" * n + "1" + ")" * n,
    "both": lambda n: "G " * min(n, 60) + "x + " * n + "1 > 0",
}


@pytest.mark.parametrize("chain", CHAINS)
def test_a_long_chain_is_used_or_refused(chain):
    for length in (limits.FORMULA_NESTING - 4, limits.EXPRESSION_NESTING - 2, 249):
        with suppress(StlPlannerError):
            use(CHAINS[chain](length))
    with pytest.raises(LimitError, match="limit"):
        use(CHAINS[chain](3000))


def test_predicates_that_double_each_other_are_shared():
    doubling = {f"p{k + 1}": f"(p{k} or x > {k}) and (y > {k} or not p{k})" for k in range(15)}
    use("G p15", {"p0": "disc", **doubling})


@pytest.mark.parametrize(
    ("text", "predicates", "cause"),
    [
        ("disc and " * 6000 + "disc", None, "characters"),
        ("p0", {f"p{k}": "disc and " * 3000 + "disc" for k in range(2)}, "characters in all"),
        ("F[0,1e300] disc", None, "steps"),
        ("F[0,1e308 h] disc", None, "too large"),
        ("p0", {f"p{k}": f"p{k + 1}" for k in range(1500)} | {"p1500": "disc"}, "nested"),
        (sum([Variable("x")] * 5000) > 0, None, "nested"),
        (" and ".join(f"{f'abs(x - {k}) + ' * 8}y > 0" for k in range(300)), None, "operations"),
        ("p0", {"p0": "not p1", "p1": "F p0"}, "defined by itself"),
    ],
    ids=["length", "predicates", "steps", "overflow", "predicate chain", "long sum", "abs", "cycle"],
)
def test_a_spec_past_a_limit_is_refused(text, predicates, cause):
    with pytest.raises(StlPlannerError, match=cause):
        use(text, predicates)
