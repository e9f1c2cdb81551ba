"""Each state of a move, today's orders and the reports, on a large unit at 1280x720."""

import csv
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from advisor.advice.records import Learning
from advisor.web.layout import layout_of
from tests.support.staged import CONSTRAINT, SETPOINT, StagedBackend, large_config, move, outcome
from tests.support.web import OPERATOR

BAD_TAG = {"code": "bad_quality", "message": "Crude feed has Bad quality."}


@pytest.mark.parametrize(
    ("source", "tag"),
    [
        ({"node": "nsu=urn:a:b;s=Line1.FIC;201.SP"}, "Line1.FIC;201.SP"),
        ({"node": "ns=2;i=1001", "column": "FIC201"}, "FIC201"),
        ({"node": "ns=2;i=1001"}, "i=1001"),
        ({}, "FIC100.PV"),
    ],
)
def test_a_setpoints_tag_is_that_of_its_entered_value(source, tag):
    item = layout_of(large_config(signals={"key_entered": source})).items["tags"]["key_u0"]
    assert (item.entry_tag, item.tag) == (tag, "FIC100.PV")


def test_the_checklist_through_a_mistyped_value_to_a_withdrawal(staged, screen):
    backend = staged.backend
    backend.show(move=move(purpose="test"))
    page = screen.open(staged.url)
    rows = page.locator(".checklist tbody tr")
    screen.says("Test")
    expect(rows.locator(".name span")).to_have_text([SETPOINT.format(n) for n in (3, 0, 24, 11)])
    expect(rows.locator(".name small")).to_have_text(["FIC103.PV", "FIC100.SP", "FIC124.PV", "FIC111.PV"])
    expect(rows.locator(".enter")).to_have_text(["42.125", "38.000", "41.500", "39.250"])
    expect(page.locator("#verdict .money")).to_contain_text("+6.2 EUR/h better")
    expect(page.locator("#constraints tbody tr").first).to_contain_text("Eased by 5 °C: +2.10 EUR/h")
    assert screen.overflowing() == ["setpoints", "constraints"]

    mistyped = move("entering", entered=1)
    mistyped["steps"][1]["actual"] = 83.0
    backend.show(move=mistyped)
    expect(rows.locator(".progress")).to_have_text(["Entered", "Is 83.000, not 38.000", *["Then this"] * 2])

    withdrawn = outcome(2, ended="withdrawn", followed="partly", cause=BAD_TAG, realised={"key_fuel": None})
    for then, title, values in [
        ("go_back", "go back", ["40.000", "40.000"]),
        ("finish", "finish it", ["41.500", "39.250"]),
    ]:
        backend.show(
            status="withheld", health="failure", reasons=[BAD_TAG], last_move={**withdrawn, "then": then}
        )
        expect(page.locator("#move")).to_contain_text(f"withdrawn: {title}{BAD_TAG['message']}")
        expect(page.locator(".to-enter .enter")).to_have_text(values)
    backend.show(last_move={**withdrawn, "then": "go_back"})
    screen.says("Go back")
    backend.show(last_move={**withdrawn, "then": None})
    screen.says("Stay")


def test_settling_counts_down_by_the_daemons_clock(staged, screen):
    screen.page.clock.set_fixed_time("2001-01-01T00:00:00Z")
    staged.backend.show(move=move("settling", 4, settles_at=datetime.now(UTC) + timedelta(hours=2.51)))
    page = screen.open(staged.url)
    screen.says("Settling")
    expect(page.locator("#settles")).to_contain_text(re.compile("Settles in 2 h (2.|30) min"))
    expect(page.locator(".up-next, #declined")).to_have_count(0)


def test_orders_are_set_shown_handed_over_and_ended(staged, screen):
    screen.expected_failures.append("422")
    balance = {"value": -1.27, "tolerance": 0.5, "open": True, "suspects": ["key_load"], "unit": "t/h"}
    notice = {"code": "order_ended", "message": "The pause, set by bo, has lapsed."}
    staged.backend.show(move=move(), balances={"key_mass": balance}, notes=[notice])
    page = screen.open(staged.url)
    today, dialog = page.locator("#today"), page.locator("#ask")
    expect(today).to_contain_text("Mass balance is off by 1.27 t/h. Suspect Crude feed (FT001.PV).")
    expect(today).to_contain_text(notice["message"])
    page.locator("#limit-key_c2").click()
    screen.sign_in(*OPERATOR)
    for typed, refusal in [
        ("950", "Nothing is changed"),
        ("93,5", "type a number"),
        ("990", "900 to 960 °C"),
    ]:
        dialog.get_by_label("Maximum").fill(typed)
        screen.answer("Hot spot")
        expect(dialog).to_contain_text(refusal)
    dialog.get_by_label("Maximum").fill("935.5")
    dialog.get_by_label("For how long").select_option("2 hours")
    screen.answer("Hot spot")
    expect(today).to_contain_text(re.compile(f"{CONSTRAINT.format(2)}: max 935.5 °C until .* ana: Hot spot"))
    for button, field, value in [("#bounds-key_u1", "Minimum", "25"), ("#set-price", "New value", "0.62")]:
        page.locator(button).click()
        dialog.get_by_label(field).fill(value)
        screen.answer("Today only")
    page.locator("#declined").click()
    screen.answer("Burner 2 is out")
    expect(page.locator(".answer")).to_have_text("Declined by ana: Burner 2 is out")
    choices = staged.backend.choices
    limit, bounds = choices.limits["key_c2"], choices.bounds["key_u1"]
    assert (limit.max, limit.until - limit.since) == (935.5, timedelta(hours=2))
    assert (bounds.min, bounds.max, choices.prices["key_price"].value) == (25, None, 0.62)

    page.locator("#end-bounds-key_u1").click()
    expect(today.locator("[data-order]")).to_have_count(2 + 4)  # a decline for each step
    page.keyboard.press("8")
    expect(page.locator("#handover-orders li")).to_contain_text(["max 935.5 °C", "Fuel price: 0.62 EUR/kg"])
    expect(page.locator("#handover-actions")).to_contain_text("Burner 2 is out")


def test_history_in_trends_and_reports_and_no_config_key_on_any_view(serve, screen):
    staged = serve(kind=StagedBackend)
    backend = staged.backend
    for ago_s, fields in [
        (2400, {"move": move(offered_at=datetime.now(UTC) - timedelta(seconds=2400))}),
        (1800, {"move": move("settling", 4)}),
        (1200, {"outcome": outcome(), "money_benefit": None}),
        (600, {"status": "withheld", "reasons": [BAD_TAG], "money_benefit": None}),
        (0, {"last_move": outcome(lost=True)}),
    ]:
        backend.show(ago_s, **fields)
    page = screen.open(staged.url)
    expect(page.locator("#last-move")).to_contain_text(re.compile("Made things worse.*12.3.10.4 ± 1.6kg/h"))
    page.keyboard.press("2")  # a view is drawn only while it is shown
    expect(page.locator("#trends .trace.plant[d*=L]")).to_have_count(1 + 20 + 1 + 25)
    expect(page.locator("#trend-loads .made[d*=V]")).to_have_count(1)
    for key, view, drawn in [(3, "log", ".past-move"), (4, "health", "td"),
                             (8, "handover", ".past-move"), (7, "benefit", ".tile")]:  # fmt: skip
        page.keyboard.press(str(key))
        page.locator(f"#{view} {drawn}").first.wait_for()
    assert "key_" not in page.locator("body").text_content().lower()

    earned = staged.http.get("/api/benefit").json()["money"]["realised_total"]
    expect(page.locator("#realised strong")).to_have_text(f"+{earned:.2f}")
    expect(page.locator("#followed strong")).to_have_text("100 %")
    expect(page.locator("#benefit-time")).to_contain_text("Withheld: bad quality10 min")
    page.locator("#benefit-from").fill("2020-03-01T06:00")
    page.locator("#benefit-to").fill("2020-03-02T06:00")
    expect(page.locator("#benefit-chart")).to_contain_text("not judged")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert next(csv.DictReader(download.value.path().open(encoding="utf-8-sig")))["start"].startswith(
        "2020-0"
    )
    page.emulate_media(media="print")
    expect(page.locator("#benefit .period")).to_contain_text("1 Mar 2020, 06:00")
    expect(page.locator("button:visible, input:visible, nav:visible")).to_have_count(0)


@pytest.mark.parametrize("staged", [{"setpoints": 50, "outputs": 50}], indirect=True)
def test_of_fifty_by_fifty_slopes_those_that_clearly_differ_come_first(staged, screen):
    config, same = staged.backend.config, {"model": 1.0, "learned": 1.0, "uncertainty": 0.1}
    slopes = {output: dict.fromkeys(config.setpoints, same) for output in config.outputs}
    slopes["key_y7"]["key_u1"] = {**same, "learned": 1.5}
    slopes["key_y49"]["key_u49"] = {**same, "learned": -0.8}
    slopes["key_y7"]["key_u2"] = {**same, "learned": 1.5, "uncertainty": 0.4}  # unclear
    slopes["key_y7"]["key_u3"] = {**same, "learned": 1.01, "uncertainty": 0.001}  # clear, and trifling
    outputs = {
        name: {"slopes": row, "time_constant_s": 600, "measured": True} for name, row in slopes.items()
    }
    staged.backend.learned = Learning(outputs=outputs)
    page = screen.open(staged.url, "learned")
    rows = page.locator("#slopes tbody tr")
    expect(rows).to_contain_text([re.compile(r"1\.00.0\.80± 0\.10°C per kNm3/hOpposite"), "Steeper"])
    expect(rows).to_have_count(2)
    page.locator("#learned-outputs [data-name=key_y7]").click()
    expect(rows).to_have_count(50)
    expect(page.locator(".differs")).to_have_count(1)
    page.locator("#reset-learning").click()
    screen.sign_in(*OPERATOR)
    screen.answer("New catalyst")
    expect(page.locator("#ask")).to_be_hidden()
    assert staged.backend.choices.learning_reset is not None
