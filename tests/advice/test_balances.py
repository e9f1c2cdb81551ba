from dataclasses import replace

import numpy as np
import pytest

from advisor.advice.balances import BalanceMemory, check_balances
from advisor.errors import InputError
from advisor.model.text_codes import text_code
from benchmarks.balances import NAMED_BY, false_alarms, namings, record
from benchmarks.closed_loop.plants.reformer import Reformer, bundled_model
from benchmarks.closed_loop.plants.reformer_truth import evaluate_truly
from benchmarks.closed_loop.run import Run
from simulator.dynamics import Plant
from simulator.scenarios import HOUR, MINUTE, SCENARIOS
from simulator.tags import NOMINAL, SETPOINTS
from tests.support.plants import boiler

EPOCH = 1.8e9
NODE = "ns=2;s="
# The boiler's steam goes to two headers, and each header's flow is metered twice.
METERS = {name: {"node": NODE + name, "unit": "t/h"} for name in ("east", "west", "east_2", "west_2")}
BALANCES = {
    "steam": {"label": "Steam", "value": "load - east - west", "tolerance": 0.2, "unit": "t/h"},
    "east": {"value": "east - east_2", "tolerance": 0.2},
    "west": {"value": "west - west_2", "tolerance": 0.2},
}
FIRING = {"firing": {"value": "fuel - 0.1 * east", "tolerance": 0.02}}
TRUE = {"load": 40, "air": 44, "damper": 20, "fuel": 3.0, "east": 30, "west": 10, "east_2": 30, "west_2": 10}


@pytest.fixture
def make(tmp_path):
    def made(balances=BALANCES, **tables):
        return boiler(
            tmp_path, balances=balances, **{"signals": METERS, "steady_state": {"window_s": 600}} | tables
        )

    return made


@pytest.fixture(scope="module")
def reformer():
    return bundled_model()


def readings(plant, hours, errors=None, noise=0.002, seed=0, sample_s=30):
    """`errors` holds a function of the hour for each tag."""
    times = np.arange(0, hours * HOUR, sample_s)
    samples = np.tile([float(TRUE[name]) for name in plant.config.tags], (len(times), 1))
    samples *= 1 + noise * np.random.default_rng(seed).standard_normal(samples.shape)
    for name, error in (errors or {}).items():
        samples[:, list(plant.config.tags).index(name)] += error(times / HOUR)
    return EPOCH + times, samples


def checked(plant, *arguments, **options):
    return check_balances(plant, *readings(plant, *arguments, **options), BalanceMemory())


def step(size, at=2, until=np.inf):
    return lambda hour: np.where((at <= hour) & (hour < until), size, 0)


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_meter_that_two_balances_share_is_named_alone_with_its_onset(make, noise):
    findings, _ = checked(make(), 5, {"east": lambda hour: 0.3 * np.maximum(hour - 2, 0)}, noise)
    assert list(findings.suspects) == ["east"]
    assert -HOUR < findings.suspects["east"] - (EPOCH + 2 * HOUR) < 10 * MINUTE  # early is the safe side
    assert [health.open for health in findings.health.values()] == [True, True, False]
    assert findings.health["steam"].value == pytest.approx(-0.9, abs=0.1)
    (note,) = findings.notes
    assert (note.code, note.tag, findings.reasons) == ("balance_open", "east", [])
    assert "Steam is off by 0.8" in note.message and "t/h too high" in note.message


def test_meters_that_cannot_be_told_apart_are_named_together_and_an_input_withholds(make):
    findings, _ = checked(make({"steam": BALANCES["steam"]}), 3, {"west": step(1)})
    assert set(findings.suspects) == {"load", "east", "west"}
    assert "rests on load" in findings.reasons[0].message and not findings.notes


def test_a_named_meter_stays_named_alone_when_the_balance_that_told_it_apart_goes_dark(make):
    errors = {"east": step(1), "east_2": step(np.nan, at=3), "west_2": step(np.nan, at=3)}
    findings, memory = checked(make(), 6, errors)
    assert list(findings.suspects) == list(memory.watches["steam"].errors) == ["east"]
    assert (len(findings.notes), findings.reasons) == (1, [])


def test_a_meter_is_cleared_if_its_true_value_would_be_impossible(make):
    signals = METERS | {"west": METERS["west"] | {"valid_range": [0, 11]}}
    findings, _ = checked(make({"steam": BALANCES["steam"]}, signals=signals), 3, {"east": step(-3)})
    assert set(findings.suspects) == {"load", "east"}


def test_two_faults_at_once_are_both_named(make):
    findings, _ = checked(make(), 3, {"east_2": step(1), "west_2": step(-10)})
    assert set(findings.suspects) == {"east_2", "west_2"}


@pytest.mark.parametrize(("error", "hides"), [(0.4, True), (-0.4, False)])
def test_an_error_that_could_hide_a_broken_limit_withholds(make, error, hides):
    """The air ratio is truly 1.54, and its limit 1.4. Too high a fuel flow shows it as 1.36."""
    findings, _ = checked(make(FIRING | {"east": BALANCES["east"]}), 3, {"fuel": step(error)})
    assert list(findings.suspects) == ["fuel"]
    assert (len(findings.reasons), len(findings.notes)) == (hides, not hides)


@pytest.mark.parametrize(
    "error",
    [step(0.15, at=0), step(25, until=2.005), step(np.nan, until=3), step(np.inf, until=3), step(1e300)],
    ids=["within tolerance", "one wild sample", "faulty", "infinite", "huge"],
)
def test_what_is_no_gross_error_raises_no_alarm(make, error):
    plant = make()
    assert false_alarms(plant, *readings(plant, 4, {"east": error})) == 0


def test_a_mended_meter_is_cleared_and_stays_so(make):
    plant = make()
    times, samples = readings(plant, 6, {"east": step(2, until=4)})
    assert false_alarms(plant, times, samples) == 1
    assert not check_balances(plant, times[:540], samples[:540], BalanceMemory())[0].suspects


def test_a_suspect_stays_one_through_a_stop(make):
    plant = make()
    times, samples = readings(plant, 5, {"east": step(2)})
    samples[360:-5] = np.nan
    assert list(check_balances(plant, times, samples, BalanceMemory())[0].suspects) == ["east"]


@pytest.mark.parametrize("stop_at", [0, 2])
def test_a_rough_start_does_not_blind_the_check(make, stop_at):
    plant = make()
    rough = step(1, at=stop_at, until=stop_at + 0.8)
    times, samples = readings(
        plant, 6, {"east": lambda h: 9 * np.sin(17 * h) * rough(h) + step(0.4, at=5)(h)}
    )
    samples[120 * stop_at : 120 * stop_at + 30] = np.nan
    assert list(check_balances(plant, times, samples, BalanceMemory())[0].suspects) == ["east"]


def test_an_analysers_old_result_is_not_held_against_a_plant_that_has_moved(make):
    def alarms(analyser, fuel):
        plant = make(FIRING, outputs={"fuel": {"analyser": analyser}})
        return false_alarms(plant, *readings(plant, 6, {"east": step(3, at=1), "fuel": fuel}, noise=0))

    assert (alarms(False, step(0.3, at=4)), alarms(True, step(0.3, at=4))) == (1, 0)
    assert alarms(True, lambda hour: 1e-4 * (4 * hour // 1)) == 1  # new results that are wrong


@pytest.mark.parametrize(("mode", "alarms"), [(text_code("SHUT"), 1), (text_code("OPEN"), 0), (np.nan, 0)])
def test_a_balance_is_judged_only_when_it_holds(make, mode, alarms):
    plant = make({"east": BALANCES["east"] | {"when": "west_2 != 'OPEN'"}})
    times, samples = readings(plant, 3, {"east": step(2)})
    samples[:, list(plant.config.tags).index("west_2")] = mode
    assert false_alarms(plant, times, samples) == alarms


def test_a_dead_time_is_allowed_for(make):
    def alarms(dead_time_s):
        plant = make(FIRING, outputs={"fuel": {"dead_time_s": dead_time_s}})
        return false_alarms(plant, *readings(plant, 6, {"east": step(3), "fuel": step(0.3, at=2.75)}))

    assert (alarms(0), alarms(2700)) == (1, 0)


@pytest.mark.parametrize("window_s", [0, 600])
def test_hourly_samples_serve(make, window_s):
    plant = make(steady_state={"window_s": window_s})
    findings, _ = checked(plant, 30, {"west": step(2, at=20)}, sample_s=HOUR)
    assert list(findings.suspects) == ["west"]


@pytest.mark.parametrize("seed", range(3))
def test_the_findings_do_not_depend_on_the_cycles_or_on_restarts(make, seed):
    plant, random = make(), np.random.default_rng(seed)
    times, samples = readings(plant, 3, {"east": step(1)}, seed=seed)
    samples[random.random(samples.shape) < 0.05] = np.nan
    given, memory = samples.copy(), BalanceMemory()
    for part in np.split(np.arange(len(times)), np.sort(random.integers(len(times), size=60))):
        findings, memory = check_balances(plant, times[part], samples[part], memory)
        stored = BalanceMemory.model_validate_json(memory.model_dump_json())
        assert stored == memory
        memory = stored
    assert findings == check_balances(plant, times, samples, BalanceMemory())[0]
    assert list(findings.suspects) == ["east"] and np.array_equal(given, samples, equal_nan=True)


def test_a_clock_set_back_does_not_stop_the_check(make):
    plant = make()
    _, memory = checked(plant, 3)
    times, samples = readings(plant, 3, {"east": step(1)})
    findings, _ = check_balances(plant, times - 24 * HOUR, samples, memory)
    assert findings.suspects == {"east": pytest.approx(EPOCH - 22 * HOUR, abs=25 * MINUTE)}


def test_the_memory_is_void_once_a_balance_or_its_sensor_changes(make):
    _, memory = checked(make(), 3, {"east": step(1)})

    def suspects(plant):
        return list(check_balances(plant, np.empty(0), np.empty((0, 0)), memory)[0].suspects)

    assert suspects(make(outputs={"fuel": {"scale": 2}})) == ["east"]
    assert suspects(make(signals=METERS | {"east": {"node": NODE + "new"}})) == []
    assert suspects(make({"steam": BALANCES["steam"]})) == suspects(make({})) == []


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("load - eastt", "'eastt' is not a measurement.*east"),
        ("load - nox", "'nox' is not measured"),
        ("load - doubled", "'nox' is not measured"),
        ("load * tariff", "'tariff' is not a measurement"),
        ("load -", "cannot read"),
        ("1 - 1", "it names no measurement"),
    ],
)
def test_a_bad_balance_is_refused_by_its_key(make, value, message):
    tables = {"derived": {"doubled": "2 * nox"}, "prices": {"tariff": {"value": 1}}}
    with pytest.raises(InputError, match=f"balances.mass.value: {message}"):
        make({"mass": {"value": value, "tolerance": 1}}, **tables)


def test_the_reformers_drifting_meters_are_named_in_time(reformer):
    for meter, found in namings(
        reformer, SCENARIOS["nominal"], 0, ("h2_product", "ng_feed", "ng_fuel")
    ).items():
        assert found.drift < NAMED_BY and found.group == (meter,) and abs(found.onset_error_s) < HOUR


@pytest.mark.parametrize("name", ["different-slow", "different-wandering", "trip", "gas-quality-step"])
def test_a_sound_reformer_raises_no_alarm(reformer, name):
    scenario = replace(SCENARIOS[name], start_s=3 * HOUR)
    assert false_alarms(reformer, *record(reformer, scenario, 0, 8)) == 0


def test_a_burner_short_of_air_is_not_taken_for_a_faulty_meter(reformer):
    """That would withhold the very advice that mends it."""
    samples = Plant().run(240, 30, {"air_flow": 215})
    table = np.array([[sample.values.get(name, 1) for name in reformer.config.tags] for sample in samples])
    assert samples[-1].values["flue_o2"] < 2.5
    assert false_alarms(reformer, np.array([sample.time for sample in samples]), table) == 0


def test_a_drifting_product_meter_is_neither_learned_nor_claimed_as_gain():
    """It comes to read 4 % high, which would pass for 2.7 points of efficiency."""
    reformer = Reformer("sensor-drift", 0, event_s=HOUR)
    run = Run(reformer, 0, interval_s=1800).until(5)
    advice, plant = run.advice, reformer.plant
    now, untouched = (
        evaluate_truly(bundled_model(), plant.true_inputs() | setpoints).objectives[0, 0]
        for setpoints in ({}, {name: NOMINAL[name] for name in SETPOINTS})
    )
    assert [note.tag for note in advice.notes if note.code == "balance_open"] == ["h2_product"]
    assert advice.objectives["efficiency"].current == pytest.approx(now, abs=0.5)
    assert advice.benefit["efficiency"].realised == pytest.approx(now - untouched, abs=0.5)
    assert now - untouched > 2
