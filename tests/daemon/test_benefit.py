import random
from datetime import timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice import Choices, State
from advisor.daemon.benefit import benefit_statements, report
from advisor.daemon.store import Store
from tests.support.conditions import ADJUSTABLE, NOON, outcome
from tests.support.opcua import advice, boiler_config

DAYS = 5


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def cycle(seconds, rate=None, status="stay", life_s=1800, **changes):
    gain = rate and {"realised": rate, "uncertainty": 0.5, "left": 2.0}
    rates = {"benefit": {"efficiency": gain}, "money_benefit": gain} if gain else {}
    times = {"time": at(seconds), "valid_until": at(seconds + life_s)}
    return advice(status=status, points=0, **times, **rates, **changes)


def write(store, cycles, keep_from=0.0):
    pairs = zip([None, *cycles], cycles, strict=False)
    store.write([each for pair in pairs for each in benefit_statements(*pair)], State(), Choices(), keep_from)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return boiler_config(tmp_path_factory.mktemp("boiler"), **ADJUSTABLE)


def test_a_worked_example(store, config):
    reasons = [{"code": code, "message": ""} for code in ("paused", "bad_quality")]
    write(
        store,
        [
            cycle(0, 10),
            cycle(1800, 30, outcome=outcome("yes")),
            cycle(3600, status="withheld", reasons=reasons, outcome=outcome("no", ended="declined")),
            cycle(7200, outcome=outcome("partly")),  # half an hour after the last advice expired
        ],
    )
    found = report(store, config, at(0), at(7200))
    money, efficiency = found.money, found.objectives["efficiency"]
    assert (money.realised_total, money.uncertainty_total, money.left_total) == (20, 0.5, 2)
    assert (money.total_unit, money.coverage) == ("EUR", 0.5)
    assert (efficiency.realised, efficiency.uncertainty, efficiency.total_unit) == (20, 0.5, "% h")
    assert (found.objectives["emissions"].realised, found.objectives["emissions"].coverage) == (None, 0)
    assert (found.advised_s, found.withheld_s, found.unrecorded_s) == (3600, {"paused": 1800}, 1800)
    moves = {"total": 2, "followed": 1, "partly": 0, "declined": 1, "share_followed": 0.5, "withdrawn": 0}
    assert dict(found.moves) == moves
    assert [part.money.realised for part in found.parts] == [20, None]


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Uneven cycles, some of which outlast their advice."""
    chance, store = random.Random(0), Store(tmp_path_factory.mktemp("days"))
    times = sorted(chance.uniform(0, DAYS * 86400) for _ in range(400))
    cycles = [cycle(time, chance.uniform(-5, 20), outcome=outcome()) for time in times]
    write(store, cycles)
    yield store, cycles
    store.close()


@given(start=st.integers(-9000, DAYS * 86400), length=st.integers(0, 9000) | st.integers(0, DAYS * 86400))
def test_any_period_is_the_sum_of_its_cycles_and_of_its_parts(days, config, start, length):
    store, cycles = days
    since, until = at(start), at(start + length)
    expected = sum(
        each.money_benefit.realised
        * max((min(following.time, each.valid_until, until) - max(each.time, since)).total_seconds(), 0)
        for each, following in pairwise(cycles)
    )
    found = report(store, config, since, until)
    assert found.exact
    assert found.money.realised_total == pytest.approx(expected / 3600, abs=1e-6)
    assert sum(part.money.realised_total for part in found.parts) == pytest.approx(expected / 3600, abs=1e-6)
    assert found.moves.total == sum(since <= each.time < until for each in cycles)
    assert sum((part.end - part.start).total_seconds() for part in found.parts) == length


def test_the_sums_outlive_the_history(store, config):
    write(store, [cycle(1800 * step, 10 * (1 + step)) for step in range(5)])
    write(store, [], keep_from=at(9000).timestamp())
    whole, half = (report(store, config, at(0), at(seconds)) for seconds in (7200, 1800))
    assert (whole.money.realised_total, whole.exact) == (50, True)
    assert (half.money.realised_total, half.exact) == (7.5, False)  # it was 5, in an hour of 15


def test_a_rate_that_is_not_a_number_counts_as_not_covered(store, config):
    write(store, [cycle(0, float("nan")), cycle(1800, 10), cycle(3600)])
    money = report(store, config, at(0), at(3600)).money
    assert (money.realised, money.coverage) == (10, 0.5)


def test_decades_have_few_parts(days, config):
    found = report(days[0], config, at(-1.7e9), at(DAYS * 86400))
    assert len(found.parts) <= 400 and found.moves.total == 400


def test_a_move_that_the_advisor_withdrew_does_not_count_against_operators(store, config):
    def withdrawn(code):
        return outcome("no", ended="withdrawn", cause={"code": code, "message": ""})

    ends = [
        outcome("yes"),
        withdrawn("no_longer_worth_it"),
        withdrawn("bad_quality"),
        withdrawn("move_too_old"),
    ]
    write(store, [cycle(60 * step, outcome=end) for step, end in enumerate(ends)])
    moves = report(store, config, at(0), at(3600)).moves
    assert (moves.total, moves.withdrawn, moves.share_followed) == (4, 2, 0.5)
