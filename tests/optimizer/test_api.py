"""What `optimize` promises, whatever it is given."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import advisor
from advisor import optimize
from tests.support.known_fronts import BNH, unconstrained

VARIANTS = ["cmopso-x", "cmopso-obj", "mopso"]
pytestmark = pytest.mark.filterwarnings("error")


def assert_sound(result, evaluate, lower, upper):
    assert result.x.dtype == result.f.dtype == np.float64
    assert ((lower <= result.x) & (result.x <= upper)).all()
    if len(result.x):
        f, g = evaluate(result.x)
        np.testing.assert_array_equal(f, result.f)
        assert np.isfinite(f).all()
        assert (g <= 0).all()
        assert (f[:, None] <= f).all(axis=2).sum() == len(f)  # each is no worse than itself alone
        assert (np.diff(f[:, 0]) >= 0).all()


@given(
    shape=st.tuples(st.integers(1, 6), st.integers(1, 5), st.integers(0, 3)),
    variant=st.sampled_from(VARIANTS),
    swarm_size=st.integers(1, 80),
    archive_size=st.integers(1, 20),
    seed=st.integers(0, 1000),
    as_published=st.booleans(),
    hole=st.sampled_from([0.0, np.nan, np.inf, -np.inf, 1e300]),
)
def test_any_result_is_sound(shape, seed, hole, **options):
    d, m, k = shape
    rng = np.random.default_rng(seed)
    lower = rng.normal(size=d)
    upper = lower + rng.choice([0, 1e-9, 1, 3], d)
    weights = rng.normal(size=(d, m + k)).astype(np.float32)
    rows = []

    def evaluate(x):
        assert x.dtype == np.float64
        assert ((lower <= x) & (x <= upper)).all()
        rows.append(len(x))
        values = np.sin(x.astype(np.float32) @ weights).astype(float)
        values[values > 0.9] = hole
        return values[:, :m], values[:, m:]

    result = optimize(evaluate, lower, upper, iterations=8, patience=4, seed=seed, **options)
    assert result.evaluations == sum(rows)
    assert result.x.shape[1:] + result.f.shape[1:] == (d, m)
    assert len(result.x) == len(result.f) <= options["archive_size"]
    assert_sound(result, evaluate, lower, upper)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("constraint", [1.0, 1e-320, np.nan, np.inf])
def test_no_feasible_point_gives_an_empty_result(variant, constraint):
    def evaluate(x):
        return x[:, :2], np.full((len(x), 2), [constraint, -1e9])

    result = optimize(evaluate, [0] * 3, [1] * 3, variant=variant, swarm_size=50, iterations=5)
    assert (result.x.shape, result.f.shape) == ((0, 3), (0, 2))


@pytest.mark.parametrize("variant", VARIANTS)
def test_nan_from_the_model_fences_off_its_region(variant):
    def evaluate(x):
        f, g = BNH.evaluate(x)
        f[x[:, 0] < 2, 1] = np.nan
        return f, g

    result = optimize(evaluate, BNH.lower, BNH.upper, variant=variant, iterations=15)
    assert 2 <= result.x[:, 0].min() < 2.01
    assert_sound(result, evaluate, BNH.lower, BNH.upper)


def test_a_variable_with_equal_bounds_stays_there():
    result = optimize(BNH.evaluate, [0, 0.1], [5, 0.1], iterations=10)
    assert len(result.x) == 100
    assert (result.x[:, 1] == 0.1).all()


def test_a_limit_that_rounds_differently_in_a_small_batch_still_holds():
    def evaluate(x):
        return x, 0.5 - x + (1e-9 if len(x) == 1 else 0)

    result = optimize(evaluate, [0], [1], iterations=100)
    assert result.x[0, 0] == pytest.approx(0.5, abs=1e-4)
    assert_sound(result, evaluate, 0, 1)


def test_a_function_may_spoil_its_argument_and_reuse_its_answer():
    answer = np.empty((2, 1000))

    def evaluate(x):
        f, g = BNH.evaluate(x)
        answer[:, : len(x)] = f.T
        x[:] = np.nan
        return answer[:, : len(x)].T, g

    result = optimize(evaluate, BNH.lower, BNH.upper, iterations=5)
    np.testing.assert_array_equal(result.f, BNH.solve(iterations=5).f)


@pytest.mark.parametrize("nothing", [None, []])
def test_no_constraints_may_be_said_briefly(nothing):
    assert optimize(lambda x: (x, nothing), [0], [1], iterations=5).x.tolist() == [[0]]


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_seed_decides_the_result_and_threads_do_not(variant):
    callers = set()

    def evaluate(x):
        callers.add(threading.get_ident())
        return BNH.evaluate(x)

    options = {"variant": variant, "swarm_size": 70_000, "iterations": 3}
    alone = BNH.solve(**options)
    np.testing.assert_array_equal(optimize(evaluate, BNH.lower, BNH.upper, threads=3, **options).x, alone.x)
    assert len(callers) > 1
    assert not np.array_equal(BNH.solve(seed=1, **options).x, alone.x)


def test_an_error_in_a_thread_reaches_the_caller():
    caller = threading.get_ident()

    def evaluate(x):
        return unconstrained(x[:, 0 if threading.get_ident() == caller else 1])

    with pytest.raises(IndexError):
        optimize(evaluate, [0], [1], swarm_size=70_000, threads=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"evaluate": None}, "evaluate must be a function"),
        ({"lower": [0]}, r"shapes \(1,\) and \(2,\)"),
        ({"lower": [], "upper": []}, "one number for every variable"),
        ({"lower": [0, 4]}, "lower <= upper; variable 1 has 4.0 and 3.0"),
        ({"upper": [np.inf, 3]}, "must be finite; variable 0"),
        ({"lower": [0, np.nan]}, "must be finite; variable 1"),
        ({"lower": ["low", 0]}, "lower must be an array of numbers"),
        ({"variant": "pso"}, "one of cmopso-x, cmopso-obj, mopso"),
        ({"swarm_size": 0}, "swarm_size must be a whole number, at least 1"),
        ({"iterations": 2.5}, "iterations must be a whole number"),
        ({"archive_size": True}, "archive_size must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"patience": -1}, "patience must be"),
        ({"max_trade_off": 1}, "max_trade_off must be a number above 1"),
        ({"should_stop": 5.0}, "should_stop must be a function"),
        ({"warm_start": np.zeros((4, 3))}, r"warm_start must have shape \(n, 2\)"),
        ({"warm_start": [[1, 1]], "as_published": True}, "cannot be used with as_published"),
        ({"evaluate": lambda x: x}, r"a pair \(f, g\)"),
        ({"evaluate": lambda x: (x[:, 0], x)}, r"objectives of shape \(1000, m\) here; got \(1000,\)"),
        ({"evaluate": lambda x: (x.T, x)}, "objectives of shape"),
        ({"evaluate": lambda x: (x, x[1:])}, "constraints of shape"),
        ({"evaluate": lambda x: ("f", x)}, "arrays of numbers"),
        ({"evaluate": lambda x: (x[:, : len(x)], None)}, "the same number of objectives"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        optimize(**{"evaluate": BNH.evaluate, "lower": BNH.lower, "upper": BNH.upper, **change})


def test_the_package_exports_little_and_loads_no_server():
    assert sorted(advisor.__all__) == [
        "Advisor",
        "AdvisorError",
        "InputError",
        "Result",
        "__version__",
        "optimize",
    ]
    script = "import sys, advisor; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"asyncua", "fastapi", "uvicorn", "onnxruntime", "pydantic"} & set(loaded.stdout.split())


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[2] / "docs/algorithm.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    np.testing.assert_allclose(names["again"].f.min(axis=0), [0.04, 0], atol=1e-3)


def test_our_threads_do_not_compete_with_the_linear_algebra_librarys():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = set()

    def evaluate(x):
        during.update(counts())
        return unconstrained(x[:, 0])

    with threadpool_limits(2, "blas"):
        before = counts()
        optimize(evaluate, [0], [1], swarm_size=10, iterations=1, threads=2)
        assert (during, counts()) == ({1}, before)
