"""The display in Chromium, against one running `advisor demo`."""

import csv
import re
import signal

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.processes import Demo

DIGIT = re.compile(r"\d")


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo"), "--scenario", "steady") as running:
        yield running


@pytest.fixture
def page(demo, screen):
    demo.wait_for_advice(lambda advice: advice["status"] == "move")
    screen.open(demo.url)
    screen.says("Move")
    return screen.page


def act(demo, **action):
    auth = demo.operator, demo.password
    httpx.post(
        f"{demo.url}/api/actions", json=action, auth=auth, trust_env=False, timeout=60
    ).raise_for_status()


def numbers(locator):
    return [float(text.replace("\N{MINUS SIGN}", "-")) for text in locator.all_inner_texts()]


def test_the_first_screen_shows_the_advice_without_scrolling(demo, screen, page):
    advice = demo.wait_for_advice()
    for name, setpoint in advice["setpoints"].items():
        row = page.locator(f"#setpoints tr[data-name={name}]")
        wanted = [setpoint[step] for step in ("current", "next", "target")]
        # The screen may be a cycle behind.
        tolerance = 0.02 * (setpoint["max"] - setpoint["min"])
        assert numbers(row.locator(".now, .next, .target")) == pytest.approx(wanted, abs=tolerance)
        expect(row.locator(".unit")).to_have_text(setpoint["unit"])
    first = max(advice["setpoints"], key=lambda name: advice["setpoints"][name]["gain_share"] or 0)
    expect(page.locator("#setpoints tbody tr").first).to_have_attribute("data-name", first)
    expect(page.locator(".members circle")).to_have_count(len(advice["front"]))
    expect(page.locator(".binding")).to_have_count(sum(c["binding"] for c in advice["constraints"].values()))
    expect(page.locator("#explanation")).to_contain_text("of the gain")
    expect(page.locator("#verdict [data-name=efficiency]")).to_contain_text("better")
    assert screen.overflowing() == []
    page.set_viewport_size({"width": 1366, "height": 768})
    assert set(screen.overflowing()) <= {"explanation"}


def test_what_if_predicts_and_keeps_what_is_typed_through_an_update(screen, page):
    page.keyboard.press("5")
    expect(page.locator("#broken")).to_contain_text("No limit is broken")
    field = page.locator("#try-air_flow")
    field.press_sequentially("16")
    screen.wait_for_cycle(screen.shown_cycle() + 1)
    page.keyboard.type("0")
    expect(field).to_have_value("160")
    expect(page.locator("#broken")).to_contain_text("air_ratio would be")
    expect(page.locator("#trial-limits [data-name=air_ratio]")).to_contain_text("Below min")
    assert numbers(page.locator("#trial-outputs [data-name=flue_flow] .number"))[2] < 0
    field.fill("1,6")
    expect(page.locator("#broken")).to_contain_text("type a number")
    expect(page.locator("#prediction strong").first).to_have_text("\N{EN DASH}")


def test_locking_by_keyboard_alone(demo, screen, page):
    screen.expected_failures.append("401")
    lock = page.locator("#lock-water_flow")
    lock.press("Enter")
    screen.sign_in(demo.operator, "wrong")
    expect(page.locator("#sign-in")).to_contain_text("Wrong name or password")
    screen.sign_in(demo.operator, demo.password)
    expect(page.locator("#setpoints [data-name=water_flow]")).to_contain_text("by an operator")
    setpoint = demo.wait_for_advice()["setpoints"]["water_flow"]
    assert (setpoint["locked_by"], setpoint["next"]) == ("operator", setpoint["current"])
    expect(lock).to_be_focused()  # though its row has moved
    page.keyboard.press("Enter")
    demo.wait_for_advice(lambda advice: advice["setpoints"]["water_flow"]["locked_by"] is None)


def test_choosing_a_trade_off_on_the_front(demo, screen, page):
    before = demo.wait_for_advice()["objectives"]["efficiency"]["target"]
    box = page.locator(".members circle").last.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator("#readout h3")).to_contain_text("Point")
    [chosen] = numbers(page.locator("#readout [data-name=efficiency] .number"))
    page.get_by_role("button", name="Make this the target").click()
    screen.sign_in(demo.operator, demo.password)
    advice = demo.wait_for_advice(lambda advice: advice["policy"] == "operator")
    assert advice["objectives"]["efficiency"]["target"] == pytest.approx(chosen, abs=(chosen - before) / 3)
    page.get_by_role("button", name="Back to configured").click()
    demo.wait_for_advice(lambda advice: advice["policy"] != "operator")


def test_answers_reach_the_log_and_its_export(demo, screen, page):
    page.locator("#accepted").click()
    screen.sign_in(demo.operator, demo.password)
    page.locator("#answer").get_by_role("button", name="Accept").click()
    expect(page.locator(".answer")).to_contain_text(f"Accepted by {demo.operator}")
    page.locator("#declined").click()
    page.get_by_label("Reason").fill("Burner 2 is out")
    page.keyboard.press("Enter")
    expect(page.locator(".answer")).to_contain_text(f"Declined by {demo.operator}: Burner 2 is out")
    page.get_by_role("link", name="Log").click()
    expect(page.locator("#action-log li").first).to_contain_text("Declined the advice: Burner 2 is out")
    expect(page.locator("#advice-log")).to_contain_text("Burner 2 is out")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert ("declined", "Burner 2 is out") in [(row["decision"], row["note"]) for row in rows]


def test_trends_and_health(demo, page):
    advice = demo.wait_for_advice()
    page.get_by_role("link", name="Trends").click()
    for span in ("Week", "Day", "Shift"):
        page.get_by_role("button", name=span).click()
        expect(page.get_by_role("button", name=span)).to_have_attribute("aria-pressed", "true")
        expect(page.locator(".trace.plant[d*=L]")).to_have_count(
            len(advice["setpoints"] | advice["objectives"])
        )
    page.locator("#trend-status").press("Home")
    expect(page.locator("#trend-readout")).to_contain_text("Withheld")  # while the first window filled
    page.get_by_role("link", name="Health").click()
    expect(page.locator("#tags tbody tr")).to_have_count(len(advice["tags"]))
    expect(page.locator("#model tbody tr")).to_have_count(len(advice["outputs"]))


def test_stay_and_withheld(demo, screen, page):
    setpoints = demo.wait_for_advice()["setpoints"]
    *others, least = sorted(setpoints, key=lambda name: -abs(setpoints[name]["gain_share"] or 1))
    try:
        for name in others:
            act(demo, kind="lock", setpoint=name, locked=True)
        screen.says("Stay")
        expect(page.locator(".moving")).to_have_count(0)
        act(demo, kind="lock", setpoint=least, locked=True)
        screen.says("Withheld")
        expect(page.locator(".why")).to_contain_text("Every setpoint is locked")
        expect(page.locator(".members circle")).to_have_count(0)
    finally:
        for name in setpoints:
            act(demo, kind="lock", setpoint=name, locked=False)


def test_a_silent_daemon_voids_the_numbers_until_it_is_back(demo, screen, page):
    demo.process.send_signal(signal.SIGSTOP)
    try:
        screen.says("No contact")
        expect(page.locator("#advice td.number", has_text=DIGIT)).to_have_count(0)
        expect(page.locator(".gain, .mark, .members")).to_have_count(0)
    finally:
        demo.process.send_signal(signal.SIGCONT)
    expect(page.locator("#setpoints td.now").first).to_have_text(DIGIT)
