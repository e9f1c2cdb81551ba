"""The screen never contradicts itself, and never cuts a number short."""

import pytest
from playwright.sync_api import expect

from advisor import clock
from advisor.advice.records import Learning
from tests.support.rig import boiler_card
from tests.support.staged import move, outcome, step_response

SMALL = pytest.mark.parametrize("staged", [{"constraints": 3, "outputs": 2}], indirect=True)


@SMALL
def test_a_value_to_enter_is_shown_whole_at_any_width(staged, screen):
    long_values = move("entering", entered=1)
    long_values["steps"][1] |= {"before": 123450.0, "after": 123456.125, "actual": 123465.125}
    long_values["steps"][2] |= {"after": -0.000012345}
    staged.backend.show(move=long_values, last_move=outcome())
    for path, numbers in [("/#/advice", "#advice td.number"), ("/embed", "td.number")]:
        page = screen.visit(staged.url, path)
        expect(page.locator("td.enter")).to_have_count(4)
        for width in (320, 390, 480, 600, 720, 721, 900, 1180, 1181, 1920):
            page.set_viewport_size({"width": width, "height": 844})
            assert screen.clipped(f"{numbers}, .checklist td.unit") == [], (path, width)


@SMALL
def test_a_constraint_agrees_with_the_numbers_in_its_row(staged, screen):
    band = {"min": 3.0, "max": 3.4, "current": 3.2, "target": 3.2}
    worth = {"relaxed_by": 0.02, "gain": 0.05, "objective": "key_fuel", "unit": "kg/h", "money_per_unit": 2.9}
    constraints = {
        "key_c0": {**band, "current": 2.99996},
        "key_c1": {**band, "current": 3.35, "target": 3.06, "binding": True, "worth": worth},
        "key_c2": {"max": 949.6, "current": 949.55, "target": 949.6, "binding": True},
    }
    staged.backend.show(constraints=constraints)
    rows = screen.open(staged.url).locator("#constraints tbody tr")
    expect(rows.locator(".now")).to_have_text(["2.99996", "3.350", "949.5"])
    expect(rows.locator(".state")).to_have_text(
        ["Below min", "Limits the target0.060 above min", "Limits the targetat max"]
    )
    expect(rows.nth(1).locator(".name small")).to_have_text("Eased by 0.02: +0.0580 EUR/h")


@SMALL
def test_the_word_at_the_top_agrees_with_the_checklist(staged, screen):
    fault = {"code": "bad_quality", "message": "Crude feed has Bad quality."}
    withdrawn = outcome(2, ended="withdrawn", followed="partly", cause=fault, realised={})
    page = screen.open(staged.url)
    for then, word, to_enter in [("finish", "Finish", 1), ("go_back", "Go back", 1), (None, "Withheld", 0)]:
        last_move = {**withdrawn, "then": then}
        staged.backend.show(status="withheld", health="failure", reasons=[fault], last_move=last_move)
        screen.says(word)
        expect(page.locator("#verdict")).to_contain_text(fault["message"])
        expect(page.get_by_text("Enter this now")).to_have_count(to_enter)


def test_a_pause_in_mid_move_leaves_nothing_to_enter(serve, screen):
    site = serve(card=boiler_card())
    step = site.backend.advice().move.steps[0]
    site.backend.rig.inputs[step.setpoint] = (step.before + step.after) / 2
    assert site.backend.cycle().move.state == "entering"
    page = screen.open(site.url)
    expect(page.locator(".up-next")).to_have_count(1)
    site.act(kind="pause", note="Trip test").raise_for_status()
    site.backend.cycle()
    screen.says("Paused")
    expect(page.locator(".checklist")).to_have_count(0)


@SMALL
def test_a_move_leads_back_only_from_outside_a_limit(staged, screen):
    page = screen.open(staged.url)
    for notes, aim in [([], "To keep inside"), ([{"code": "recovering", "message": "Hot."}], "To get back")]:
        staged.backend.show(move=move(purpose="recover"), notes=notes)
        expect(page.locator(".why")).to_contain_text(aim)


@SMALL
def test_staying_is_not_called_the_best_when_it_is_all_that_is_left(staged, screen):
    page = screen.open(staged.url)
    for code, said in [("recovering", "outside a limit"), ("not_earning", "Advice for gain has stopped")]:
        staged.backend.show(notes=[{"code": code, "message": "The core's own words."}])
        expect(page.locator(".why")).to_contain_text(said)
        expect(page.locator("#advice")).to_contain_text("The core's own words.")
    doubted = outcome(
        realised={"key_fuel": None}, money={"value": 5, "uncertainty": 1}, message="Not borne out."
    )
    staged.backend.show(last_move=doubted)
    expect(page.locator(".why")).to_have_text("No move is worth making")
    expect(page.locator("#last-move")).to_contain_text("Not borne out.")


@SMALL
def test_a_change_that_shows_as_zero_is_neither_better_nor_worse(staged, screen):
    staged.backend.show(last_move=outcome(realised={"key_fuel": 0.004}, uncertainty={"key_fuel": 0.0}))
    expect(screen.open(staged.url).locator("#last-move tbody")).to_contain_text("0.0 ± 0.0kg/hsame")


@SMALL
def test_a_slope_that_changed_sign_is_never_called_flatter_or_steeper(staged, screen):
    slopes = {
        f"key_u{n}": {"model": 1.0, "learned": learned, "uncertainty": error}
        for n, (learned, error) in enumerate([(-1.5, 1.0), (-0.8, 0.1), (-0.1, 0.1), (0.1, 0.1), (1.5, 0.1)])
    }
    output = {"slopes": slopes, "time_constant_s": 600, "measured": True}
    staged.backend.learned = Learning(outputs={"key_y0": output})
    expect(screen.open(staged.url, "learned").locator("td.finding")).to_have_text(
        ["Zero or opposite", "Opposite", "Zero or opposite", "Flatter", "Steeper"]
    )


@pytest.mark.parametrize("staged", [{"setpoints": 12, "outputs": 20}], indirect=True)
def test_step_responses_share_a_time_axis_that_the_clear_ones_set(staged, screen):
    config = staged.backend.config
    responses = {name: dict.fromkeys(config.inputs, step_response(2.0, 120)) for name in config.outputs}
    responses["key_y0"]["key_load"] = step_response(-3.0, 600, lead_s=-1200)
    responses["key_y0"]["key_u0"] = step_response(0.01, 6000, error=1.0)
    outputs = {
        name: {"slopes": {}, "responses": row, "time_constant_s": 600, "measured": True}
        for name, row in responses.items()
    }
    staged.backend.learned = Learning(outputs=outputs)
    page = screen.open(staged.url, "learned")
    expect(page.locator("button.response")).to_have_count(20 * 13)
    expect(page.locator("#responses thead th").last).to_have_text("Crude feed+1 t/h · measured")
    expect(page.locator("#responses tfoot small")).to_have_text(["01 h"] * 13)
    expect(page.locator(".unclear")).to_have_attribute("data-name", "key_y0 key_u0")

    page.locator("[data-name='key_y0 key_load']").click()
    expect(page.locator("#response header")).to_contain_text("at \N{MINUS SIGN}3.00 ± 0.05 °C per t/h")
    band, zero, curve = (
        page.locator(f"#response .{part}").evaluate("path => path.getBBox().y")
        for part in ("spread", "zero", "curve")
    )
    assert band < curve < zero  # it first rises, against its settled value
    page.get_by_role("button", name="20 min").click()
    expect(page.locator("#responses tfoot small")).to_have_text(["020 min"] * 13)
    page.get_by_role("button", name="Slopes").click()
    expect(page.locator("#slopes")).to_be_visible()


@SMALL
def test_on_a_fast_clock_fresh_advice_is_not_called_old(staged, monkeypatch):
    monkeypatch.setattr(staged.backend, "valid_for_s", lambda: 14.0)  # of 900 s on the plant's clock
    with clock.running_at(60):
        shown = staged.http.get("/api/display").json()
    assert (shown["age_s"], shown["speed"]) == pytest.approx((1, 60))
