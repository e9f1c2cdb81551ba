"""The display in Chromium, against one running `advisor demo`."""

import csv
import re
import signal

import pytest
from asyncua import ua
from asyncua.sync import Client
from playwright.sync_api import expect

from tests.support.processes import Demo

MOVING = re.compile("Move|Test")
DIGIT = re.compile(r"\d")


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo"), "--scenario", "steady") as running:
        yield running


@pytest.fixture
def page(demo, screen):
    demo.wait_for_advice(lambda advice: advice["status"] == "move")
    screen.open(demo.url)
    screen.says(MOVING)
    return screen.page


def numbers(locator):
    return [float(text.replace("\N{MINUS SIGN}", "-")) for text in locator.all_inner_texts()]


def test_a_move_from_offered_to_judged(demo, screen, page):
    """The test types into the plant what the screen says, at the tag that the screen names."""
    move = demo.advice()["move"]
    rows = page.locator(".checklist tbody tr")
    afters = [step["after"] for step in move["steps"]]
    assert numbers(rows.locator(".enter")) == afters
    assert len(afters) > 1
    expect(page.locator("#move")).to_contain_text(move["why"])
    assert set(screen.overflowing()) <= {"explanation"}

    with Client(demo.plant_endpoint, timeout=60) as plant:
        namespace = plant.get_namespace_index("urn:simulator:reformer")

        def enter(row, value):
            node = plant.get_node(f"ns={namespace};s={row.locator('.name small').inner_text()}")
            node.write_value(ua.Variant(value, ua.VariantType.Float))

        enter(rows.first, (move["steps"][0]["before"] + afters[0]) / 2)
        expect(rows.first.locator(".progress")).to_contain_text(
            f"not {rows.first.locator('.enter').inner_text()}"
        )
        for index, row in enumerate(rows.all()):
            expect(row).to_have_class(re.compile("up-next"))
            expect(page.locator(".checklist .entered")).to_have_count(index)
            assert numbers(rows.locator(".enter")) == afters  # the rest stand still
            enter(row, afters[index])

    screen.says("Settling")
    expect(page.locator("#last-move header")).to_contain_text(f"no. {move['id']}Followed")
    outcome, result = demo.advice()["last_move"], page.locator("#last-move [data-name=efficiency]")
    shown = [float(result.locator(cell).inner_text().split()[0]) for cell in (".predicted", ".realised")]
    assert shown == pytest.approx(
        [outcome[key]["efficiency"] for key in ("predicted", "realised")], abs=0.051
    )
    expect(result).to_contain_text("better")
    page.keyboard.press("2")
    expect(page.locator("#trend-loads .made[d*=V]").first).to_be_attached()


def test_what_if_predicts_and_keeps_what_is_typed_through_an_update(screen, page):
    page.keyboard.press("5")
    expect(page.locator("#broken")).to_contain_text("No limit is broken")
    field = page.locator("#try-air_flow")
    field.press_sequentially("16")
    screen.wait_for_cycle(screen.shown_cycle() + 1)
    page.keyboard.type("0")
    expect(field).to_have_value("160")
    expect(page.locator("#broken")).to_contain_text("Air ratio would be")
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
    screen.answer("Pump trial")
    expect(page.locator("#setpoints [data-name=water_flow]")).to_contain_text("by an operator")
    expect(page.locator("#today")).to_contain_text(
        re.compile(f"is locked until .*{demo.operator}: Pump trial")
    )
    setpoint = demo.wait_for_advice()["setpoints"]["water_flow"]
    assert (setpoint["locked_by"], setpoint["next"]) == ("operator", setpoint["current"])
    expect(lock).to_be_focused()  # though its row has moved
    page.keyboard.press("Enter")
    demo.wait_for_advice(lambda advice: advice["setpoints"]["water_flow"]["locked_by"] is None)


def test_choosing_a_trade_off_on_the_front(demo, screen, page):
    before = demo.wait_for_advice()["objectives"]["efficiency"]["target"]
    page.keyboard.press("9")
    box = page.locator(".members circle").last.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator("#readout h3")).to_contain_text("Point")
    [chosen] = numbers(page.locator("#readout [data-name=efficiency] .number"))
    page.get_by_role("button", name="Make this the target").click()
    screen.sign_in(demo.operator, demo.password)
    advice = demo.wait_for_advice(lambda advice: advice["policy"] == "operator")
    # The choice is a place on the front, whose ends shift a little from cycle to cycle.
    on_front = [point["objectives"]["efficiency"] for point in advice["front"]]
    target = advice["objectives"]["efficiency"]["target"]
    assert target > before and target == pytest.approx(chosen, abs=(max(on_front) - min(on_front)) / 8)
    page.get_by_role("button", name="Back to configured").click()
    demo.wait_for_advice(lambda advice: advice["policy"] != "operator")


def test_trends_and_health(demo, page):
    advice = demo.wait_for_advice()
    page.get_by_role("link", name="Trends").click()
    for span in ("Week", "Day", "Shift"):
        page.get_by_role("button", name=span).click()
        expect(page.get_by_role("button", name=span)).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#trend-setpoints .trace.plant[d*=L]")).to_have_count(len(advice["setpoints"]))
    page.locator("#trend-status").press("Home")
    expect(page.locator("#trend-readout")).to_contain_text("Withheld")  # while the first window filled
    page.get_by_role("link", name="Health").click()
    expect(page.locator("#tags tbody tr")).to_have_count(len(advice["tags"]))
    expect(page.locator("#model tbody tr")).to_have_count(len(advice["outputs"]))


def test_pausing_and_resuming(demo, screen, page):
    page.locator("#pause").click()
    screen.sign_in(demo.operator, demo.password)
    screen.answer("Trip test")
    screen.says("Paused")
    expect(page.locator(".checklist")).to_have_count(0)
    page.get_by_role("button", name="Resume").click()
    screen.says(MOVING)


def test_a_silent_daemon_voids_the_numbers_until_it_is_back(demo, screen, page):
    demo.process.send_signal(signal.SIGSTOP)
    try:
        screen.says("No contact")
        expect(page.locator("#advice td.number", has_text=DIGIT)).to_have_count(0)
        expect(page.locator(".gain, .mark, .checklist")).to_have_count(0)
    finally:
        demo.process.send_signal(signal.SIGCONT)
    expect(page.locator("#setpoints td.now").first).to_have_text(DIGIT)


def test_answers_reach_the_log_and_its_export(demo, screen, page):
    """It comes last, since a declined move leaves the advisor less to offer."""
    page.locator("#accepted").click()
    screen.sign_in(demo.operator, demo.password)
    page.locator("#ask").get_by_role("button", name="Accept").click()
    expect(page.locator(".answer")).to_contain_text(f"Accepted by {demo.operator}")
    page.locator("#declined").click()
    page.get_by_label("Reason").fill("Burner 2 is out")
    page.keyboard.press("Enter")
    expect(page.locator("#last-move")).to_contain_text(f"declined by {demo.operator}: Burner 2 is out")
    page.get_by_role("link", name="Log").click()
    expect(page.locator("#action-log li").first).to_contain_text(re.compile("Declined .*: Burner 2 is out"))
    expect(page.locator("#advice-log")).to_contain_text("Burner 2 is out")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert ("declined", "Burner 2 is out") in [(row["decision"], row["note"]) for row in rows]
