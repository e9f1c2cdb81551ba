"""The hours ahead, steps that are entered together, declines, tests and training's verdict."""

import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from tests.support.staged import SETPOINT, hours_ahead, move, outcome
from tests.support.web import OPERATOR

pytestmark = pytest.mark.parametrize("staged", [{"constraints": 2, "outputs": 2}], indirect=True)


def test_the_hours_ahead_name_no_value_to_enter_and_go_when_advice_expires(staged, screen):
    ahead = hours_ahead(staged.backend.config)
    staged.backend.show(move=move(), **ahead)
    page = screen.open(staged.url)
    # Cell 3 stands at 40, and the present move takes it to 42.125, so 41.375 lowers it.
    expected = [
        f"raise {SETPOINT.format(1)}; lower {SETPOINT.format(3)}. The feed will rise.",
        f"lower {SETPOINT.format(1)}. The feed goes on rising.",
    ]
    expect(page.locator("#expected li")).to_contain_text(expected)
    expect(page.locator("#expected header")).to_contain_text("not an instruction")
    rounded = ahead["plan"][0]["time"].astimezone() + timedelta(minutes=5)
    expect(page.locator("#expected li").first).to_contain_text(f"{rounded:%H}:{rounded.minute // 10}0, raise")

    page.keyboard.press("0")
    expect(page.locator("#ahead li")).to_contain_text(expected)
    expect(page.locator("#ahead figcaption b")).to_have_text(["210.0 to 230.0", *["924 to 940"] * 2])
    for drawn, count in [("path.spread[d*=L]", 1), (".trace.limit[d*=H]", 2), ("g.planned", 2 * 3)]:
        expect(page.locator(f"#ahead {drawn}")).to_have_count(count)
    assert not re.search(r"41\.375|43\.875|42\.625", page.locator("body").text_content())

    staged.backend.show(outlook=ahead["outlook"])
    expect(page.locator("#ahead-moves")).to_contain_text("No move is expected before")
    staged.backend.show(ago_s=1000, **ahead)
    screen.says("Expired")
    expect(page.locator("#ahead")).to_have_text("Hours aheadThere is no outlook at present.")


def test_why_explains_this_move_before_the_target(staged, screen):
    note = {"code": "retraining_due", "message": "The model should be retrained."}
    explanation = [move()["why"], "Lowering the air brings all of the gain to the target."]
    staged.backend.show(move=move(), explanation=explanation, notes=[note])
    lines = screen.open(staged.url).locator("#explanation li")
    expect(lines).to_have_text([explanation[0], note["message"], explanation[1]])


def test_a_group_is_entered_together_and_undone_together(staged, screen):
    def grouped(shown):
        for step in shown["steps"][1:3]:
            step["group"] = 0
        return shown

    staged.backend.show(move=grouped(move("entering", entered=1)))
    page = screen.open(staged.url)
    expect(page.locator(".together .caption")).to_contain_text("Enter these 2 together")
    expect(page.locator(".up-next .enter")).to_have_text(["38.000", "41.500"])
    expect(page.locator(".to-enter .tick")).to_have_text(["2", "2", "3"])
    staged.backend.show(move=grouped(move("entering", entered=2)))
    expect(page.locator(".up-next .enter")).to_have_text(["41.500"])
    staged.backend.show(last_move=grouped(outcome(3, ended="withdrawn", followed="partly", then="go_back")))
    expect(page.locator(".up-next .name span")).to_have_text([SETPOINT.format(n) for n in (24, 0)])


def test_declines_and_no_tests_are_in_force_until_they_are_ended(staged, screen):
    backend = staged.backend
    backend.show(move=move(purpose="test"))
    page = screen.open(staged.url)
    page.locator("#declined").click()
    screen.sign_in(*OPERATOR)
    screen.answer("Burner 2 is out")
    page.locator("#no-tests").click()
    screen.answer("Short staffed")
    expect(page.locator("[data-order=tests]")).to_contain_text(
        re.compile("No tests until .* ana: Short staffed")
    )
    expect(page.locator("[data-order=decline-key_u0]")).to_contain_text(
        re.compile(f"Declined: lowering {SETPOINT.format(0)} until .* ana: Burner 2 is out")
    )
    assert backend.choices.no_tests.until - backend.choices.no_tests.since == timedelta(hours=8)
    page.locator("#end-decline-key_u0").click()
    expect(page.locator("#today [data-order]")).to_have_count(4)
    page.locator("#end-tests").click()
    expect(page.locator("#no-tests")).to_be_visible()
    assert (set(backend.choices.declines), backend.choices.no_tests) == (
        {"key_u3", "key_u24", "key_u11"},
        None,
    )


def test_trainings_verdict_is_on_the_first_screen_unless_all_is_well(staged, screen):
    page = screen.open(staged.url)
    for code, place in [("not_ready", "#today .flag"), ("partly_known", "#explanation li")]:
        staged.backend.show(model_verdict={"code": code, "message": f"It is {code}."})
        expect(page.locator(place)).to_have_text(f"Training's verdict: It is {code}.")
    staged.backend.show(model_verdict={"code": "ready", "message": "It is ready."})
    expect(page.locator("#advice")).not_to_contain_text("verdict")
    page.keyboard.press("4")
    expect(page.locator("#model-verdict")).to_have_text("Training's verdict: It is ready.")
