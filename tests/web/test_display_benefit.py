from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.support.staged import StagedBackend


def losing(ago_s):
    """The meters show a loss of 12 EUR in the ten minutes before, which the model takes for a gain."""
    end = datetime.now(UTC) - timedelta(seconds=ago_s)
    money = {"hours": 1 / 6, "gain": -12.0, "claimed": 5.0, "lasting_error": 1.0}
    period = {"start": end - timedelta(minutes=10), "end": end, "objectives": {}, "money": money}
    return {
        "since": end,
        "judged_s": 600,
        "message": "The meters show a loss.",
        "objectives": {},
        "periods": [period],
    }


def test_the_page_leads_with_the_meters(serve, screen):
    staged, page = serve(kind=StagedBackend), screen.page
    notes = [{"code": "not_earning", "message": "Check the fuel meter."}]
    for ago_s in (1200, 600, 0):
        staged.backend.show(ago_s, track_record=losing(ago_s), notes=notes)
    screen.open(staged.url)
    page.keyboard.press("7")
    lead = page.locator("#benefit .tile").first
    expect(lead).to_contain_text("Measured\N{MINUS SIGN}36.0 ± 3.0 EUR")
    expect(lead).to_contain_text("worse")
    expect(page.locator("#realised strong")).to_contain_text("+")
    expect(page.locator("#track-record")).to_contain_text("Not earning. Check the fuel meter.")
    expect(page.locator("#benefit-chart path.measured")).not_to_have_attribute("d", "")
    page.set_viewport_size({"width": 390, "height": 900})
    assert lead.evaluate("tile => tile.scrollWidth <= tile.clientWidth")
