import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.errors import InputError
from advisor.model.expressions import Expression
from tests.support.plants import boiler


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * a ** 2 / (b - 1)", 5),
        ("-a ** 2", -4),
        ("min(a, b, 1e-1) + max(a, b) + abs(-a)", 5.1),
        ("sqrt(8 * a) + log(exp(b))", 7),
        ("yield * lambda\n + 2.e1", 55),
        ("9 ** 9 ** 9", np.inf),
        ("a / 0", np.inf),
    ],
)
def test_arithmetic(text, value):
    with np.errstate(all="ignore"):
        assert Expression(text)({"a": 2.0, "b": 3.0, "yield": 5.0, "lambda": 7.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    ["open('x')", "a.real", "a[0]", "'a'", "a if a else a", "a > 1", "a ^ 2", "min(a)", "1j", "", "(" * 999],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError):
        Expression(text)


def test_conditions_compare_and_combine():
    condition = Expression("1 < a <= 3 and not b == 0 or order", condition=True)
    values = {"a": np.array([1, 2, 2, 9]), "b": np.array([1, 1, 0, 0]), "order": np.array([0, 0, 0, 1])}
    assert condition(values).tolist() == [False, True, False, True]


@given(st.text("ab1.e+-*/(), <min\x00é", max_size=20))
def test_any_text_gives_a_number_or_a_value_error(text):
    try:
        expression = Expression(text)
    except ValueError:
        return
    with np.errstate(all="ignore"):
        assert isinstance(expression(dict.fromkeys(expression.names, 2.0)), float)


def test_derived_values_may_come_in_any_order(tmp_path):
    plant = boiler(
        tmp_path,
        derived={"cost": "price * burnt", "burnt": "2 * fuel"},
        constants={"price": 3},
        objectives={"emissions": {"minimize": "cost"}},
    )
    assert plant.evaluate(np.array([[40.0, 30, 60]])).objectives[0, 1] == pytest.approx(6 * 3.2)
    assert plant.formulas.outputs_used == {"fuel"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"derived": {"a": "b", "b": "a"}}, "define each other"),
        ({"objectives": {"emissions": {"minimize": "noxx"}}}, "objectives.emissions: 'noxx' .* mean 'nox'"),
        ({"constraints": {"air_ratio": {"value": "air ^ 2"}}}, r"air_ratio.value: write a power as \*\*"),
        ({"steady_state": {"running": "nox > 1"}}, "running: 'nox' is not measured"),
    ],
)
def test_a_bad_expression_names_its_file_and_key(tmp_path, tables, message):
    with pytest.raises(InputError, match=f"boiler.toml: .*{message}"):
        boiler(tmp_path, **tables)
