"""Text signals, from the config's conditions to the advice."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice.reading import Reading, is_number
from advisor.errors import InputError
from advisor.model.expressions import Expression
from advisor.model.text_codes import is_text, is_word, number_in, plain_text, text_code
from tests.support.plant_server import node
from tests.support.plants import boiler
from tests.support.rig import Rig


@given(st.text(), st.text(), st.none() | st.integers(-131071, 131071))
def test_a_code_keeps_its_text_and_its_number(text, other, number):
    code = text_code(text, number)
    assert is_text(code) and is_number(code) and is_word(code, text)
    assert is_word(code, other) == (plain_text(text) == plain_text(other))
    assert math.isnan(number_in(code)) if number is None else number_in(code) == number


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("mode == 'AUTO'", [True, False, True]),
        ('"auto" != mode', [False, True, False]),
        ("mode == 'not in  use\\' or mode == \"it's\"", [False, True, False]),
        ("mode == 2 and mode == 'Auto'", [False, False, True]),
    ],
)
def test_conditions_compare_words_without_case_or_padding(condition, holds):
    modes = [Reading.of("AUTO \0\0").value, text_code("Not in use\\"), text_code("Auto", 2)]
    expression = Expression(condition, condition=True)
    assert expression.names == {"mode"}
    assert expression({"mode": np.array(modes)}).tolist() == holds
    assert [bool(expression({"mode": mode})) for mode in modes] == holds


@pytest.mark.parametrize(
    ("locked", "signal", "words"),
    [
        *((text, {}, "only be compared") for text in ("mode < 'A'", "mode + 'A' == 1", "'A'", "'A' == 'A'")),
        ("load == 'AUTO'", {}, "inputs.air.locked: 'load' is a number"),
        ("mode == 'AUTO'", {"scale": 2}, "signals.mode: it is compared with text"),
        ("mood == 'AUTO'", {}, "mean 'mode'"),
    ],
)
def test_other_uses_of_text_are_refused(tmp_path, locked, signal, words):
    with pytest.raises(InputError, match=words):
        boiler(tmp_path, inputs={"air": {"locked": locked}}, signals={"mode": {"node": node("M"), **signal}})


def advice_with(folder, mode, **tables):
    rig = Rig(folder, signals={"mode": {"node": node("M"), "critical": False}}, **tables)
    rig.forced["mode"] = Reading.of(mode)
    return rig.cycle()


@pytest.mark.parametrize(
    ("locked", "mode", "locked_by", "quality"),
    [
        ("mode != 'AUTO'", "AUTO", None, "good"),
        ("mode != 'AUTO'", "MAN", "plant", "good"),
        ("mode == 'MAN'", 0, "plant", "bad_quality"),
        ("mode == 0", "MAN", "plant", "bad_quality"),
        ("mode > 1", "MAN", "plant", "bad_quality"),
    ],
)
def test_a_mode_locks_its_loop_and_so_does_one_of_the_wrong_kind(tmp_path, locked, mode, locked_by, quality):
    advice = advice_with(tmp_path, mode, inputs={"air": {"locked": locked}})
    assert (advice.setpoints["air"].locked_by, advice.tags["mode"].quality) == (locked_by, quality)


@pytest.mark.parametrize(("mode", "codes"), [("RUN", []), ("STOP", ["not_running"]), (1, ["bad_quality"])])
def test_text_says_whether_the_plant_runs(tmp_path, mode, codes):
    advice = advice_with(tmp_path, mode, steady_state={"running": "mode != 'STOP'"})
    assert [reason.code for reason in advice.reasons] == codes


def test_text_never_reaches_the_model(tmp_path):
    rig = Rig(tmp_path)
    rig.forced["load"] = Reading.of("I/O Timeout")
    assert "holds the text 'I/O Timeout', but is used as a number" in rig.cycle().reasons[0].message
