"""The display in Chromium, on plants and in states that the demo does not offer."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from advisor.advice import Reading
from advisor.config.service import Http
from tests.support.rig import boiler_card
from tests.support.web import OPERATOR

VIEWS = ["advice", "trends", "log", "health", "what-if", "learned", "benefit", "handover", "trade-off"]
MARKUP = "<img src=x onerror=console.error(1)></td>&amp;"


@pytest.fixture
def site(serve):
    """With a trained model, whose first move is for gain and not a test."""
    return serve(card=boiler_card())


def test_three_objectives_give_a_choice_of_axes(serve, screen):
    site = serve(objectives={"draught": {"minimize": "damper", "unit": "%"}})
    page = screen.open(site.url, "trade-off")
    titles = page.locator("#front-chart .title")
    expect(titles).to_contain_text(["Emissions", "Efficiency"])
    page.locator("#axis-1").select_option("draught")
    site.backend.cycle()
    screen.wait_for_cycle(2)
    expect(titles).to_contain_text(["Draught", "Efficiency"])
    page.locator("#axis-0").select_option("draught")
    expect(titles).to_contain_text(["Efficiency", "Draught"])
    expect(page.locator("#axis-1")).to_have_value("efficiency")
    expect(page.locator("#verdict .gain")).to_have_count(3)
    assert screen.overflowing() == []


def test_pointing_and_arrow_keys_read_the_front_and_the_trail(site, screen):
    backend = site.backend
    backend.rig.follow(backend.advice())
    front = backend.cycle().front
    page = screen.open(site.url, "trade-off")
    air = page.locator("#readout [data-name=air] .number")
    page.locator("#front-chart").press("End")
    expect(air).to_have_text(f"{front[-1].setpoints['air']:.1f}")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#readout h3")).to_have_text(f"Point {len(front) - 1} of {len(front)}")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#readout h3")).to_have_text("Now")
    page.locator(".trail:not([transform]) circle").hover(force=True)
    expect(page.locator("#readout h3")).to_contain_text("Plant at")
    expect(air).to_have_text("44.0")


def test_descriptions_units_and_notes_stay_text(serve, screen):
    marked = {"description": MARKUP, "unit": MARKUP}
    tables = {"inputs": "air", "outputs": "fuel", "objectives": "emissions", "constraints": "air_ratio"}
    site = serve(**{table: {name: marked} for table, name in tables.items()})
    site.act(kind="respond", move_id=1, decision="accepted", note=MARKUP).raise_for_status()
    site.backend.cycle()
    page = screen.open(site.url)
    expect(page.locator(".answer")).to_contain_text(MARKUP)
    for key, view in enumerate(VIEWS, 1):
        page.keyboard.press(str(key))
        expect(page.locator(f"#{view}")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0


def test_a_failed_tag_then_expiry_then_recovery(site, screen):
    page = screen.open(site.url, "health")
    site.backend.rig.forced["load"] = Reading(40.0, "bad")
    site.backend.cycle()
    screen.says("Withheld")
    expect(page.locator(".why")).to_contain_text("load has Bad quality")
    expect(page.locator("#tags tbody tr").first).to_contain_text(re.compile("Load.*Bad quality"))
    site.backend.expire()
    screen.says("Expired")
    expect(page.locator("#health td.number", has_text=re.compile(r"\d"))).to_have_count(0)
    site.backend.rig.forced.clear()
    site.backend.cycle()
    screen.says("Move")


@pytest.mark.parametrize("year", [2001, 2090])
def test_the_browsers_clock_does_not_matter(site, screen, year):
    screen.page.clock.set_fixed_time(f"{year}-01-01T00:00:00Z")
    site.backend.cycle(ago_s=125)
    page = screen.open(site.url)
    screen.says("Move")
    expect(page.locator(".age strong")).to_have_text("2 min")


def test_a_restart_of_the_daemon_loses_neither_the_sign_in_nor_a_typed_reason(site, screen):
    screen.expected_failures.append("net::ERR_")
    page = screen.open(site.url)
    page.locator("#declined").click()
    screen.sign_in(*OPERATOR)
    page.get_by_label("Reason").fill("Fan is noisy")
    site.stop()
    page.keyboard.press("Enter")
    expect(page.locator("#ask")).to_contain_text("does not answer")
    screen.says("No contact")
    same_port = Http(listen=f"127.0.0.1:{httpx.URL(site.url).port}")
    site.backend.config = site.backend.config.model_copy(update={"http": same_port})
    site.start()
    screen.says("Move")
    page.keyboard.press("Enter")
    expect(page.locator(".answer")).to_contain_text("Declined by ana: Fan is noisy")


def test_with_no_operator_there_is_nothing_to_press(serve, screen):
    site = serve(users={})
    page = screen.open(site.url)
    expect(page.locator("#top")).to_contain_text("View only")
    expect(page.get_by_role("button")).to_have_count(0)
    page.keyboard.press("9")
    page.locator("#front-chart").press("End")
    expect(page.locator("#readout h3")).to_contain_text("Point")
    expect(page.get_by_role("button")).to_have_count(0)


def test_a_page_of_another_origin_cannot_act_even_with_the_password_remembered(site, browser):
    credential = {"username": OPERATOR[0], "password": OPERATOR[1]}
    elsewhere = f"{site.url.replace('127.0.0.1', 'localhost')}/elsewhere"
    form = (
        f"<form method=post action='{site.url}/api/actions' enctype='text/plain'><button>Go</button></form>"
    )
    with browser.new_context(http_credentials=credential) as context:
        page = context.new_page()
        page.route(elsewhere, lambda route: route.fulfill(body=form, content_type="text/html"))
        page.goto(elsewhere)
        with page.expect_response("**/api/actions") as answer:
            page.get_by_role("button").click()
        assert answer.value.status == 403
