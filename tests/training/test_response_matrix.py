import pytest

from advisor.model.card import ModelCard
from advisor.training.pages import render
from advisor.training.response_matrix import response_matrix
from tests.support.staged import large_config, step_response


def card_with(**responses):
    inputs = [{"name": name, "low": 0, "high": 1} for name in ("air", "unused", "fan", "load")]
    output = {"name": "nox", "low": 0, "high": 1, "rmse": 0.1, "r2": 0.9, "responses": responses}
    return ModelCard(inputs=inputs, outputs=[output])


def points(text):
    return [tuple(map(float, point.split(","))) for point in text.split()]


def test_a_card_without_responses_has_no_matrix():
    assert response_matrix(card_with()) is None


def test_responses_share_the_time_axis_of_the_slowest_clear_one():
    matrix = response_matrix(
        card_with(
            load=step_response(-3.0, 600, lead_s=-1200),
            air=step_response(2.0, 120, dead_s=360),
            fan=step_response(0.01, 6000, error=1.0),
        )
    )
    assert (matrix.inputs, matrix.span_s) == (["air", "fan", "load"], 3600)
    air, fan, load = map(matrix.cells["nox"].get, matrix.inputs)
    assert [cell.is_clear for cell in (air, fan, load)] == [True, False, True]
    assert (load.settled, load.error) == pytest.approx((-3.0, 0.05), abs=0.001)
    # Heights grow downward. The dead time is a tenth of the axis, and the inverse response first rises.
    assert max(x for x, height in points(air.curve) if height == air.zero) == 10
    assert points(load.curve)[2][1] < load.zero < points(load.curve)[-1][1]
    for cell in (air, fan, load):
        assert points(cell.curve)[-1][0] == 100
        assert all(5 <= height <= 95 for _, height in points(cell.band))


def test_a_response_of_exactly_zero_is_a_level_line():
    cell = response_matrix(card_with(air=step_response(0.0, error=0.0))).cells["nox"]["air"]
    assert {height for _, height in points(cell.curve)} == {cell.zero}


def test_the_report_draws_each_response_and_keeps_units_as_text():
    config = large_config(setpoints=1, outputs=1, constraints=1)
    config.inputs["key_load"] = config.inputs["key_load"].model_copy(update={"unit": "<b>"})
    responses = {"key_u0": step_response(2.0), "key_load": step_response(0.0)}
    card = ModelCard(
        inputs=[{"name": name, "low": 0, "high": 1} for name in config.inputs],
        outputs=[{"name": "key_y0", "low": 0, "high": 1, "rmse": 0.1, "r2": 0.9, "responses": responses}],
    )
    page = render("responses.html", config=config, card=card)
    assert (page.count("<polyline"), page.count("<polygon"), page.count('"unclear"')) == (2, 2, 1)
    assert "+1 &lt;b&gt;, measured" in page
