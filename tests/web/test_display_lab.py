from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.support.web import OPERATOR


def test_a_result_is_entered_questioned_and_corrected(serve, screen):
    site = serve(outputs={"nox": {"lab": True, "label": "NOx <b>"}})
    page = screen.open(site.url)
    sampled_at = (datetime.now(UTC) - timedelta(hours=1)).replace(second=0, microsecond=0)
    dialog, local = page.locator("#ask"), sampled_at.astimezone()

    def send(value):
        dialog.get_by_label("Result", exact=True).fill(value)
        dialog.get_by_role("button", name="Send").click()

    page.get_by_role("button", name="Lab result").click()
    screen.sign_in(*OPERATOR)
    dialog.get_by_label("Day of the sample").fill(f"{local:%Y-%m-%d}")
    dialog.get_by_label("Time of the sample").fill(f"{local:%H:%M}")
    send("")
    expect(dialog.locator(".error")).to_contain_text("type a number")
    send("648")
    expect(page.locator("#today")).to_contain_text("648 mg/m3 is far from the expected")

    page.get_by_role("button", name="Check lab result").click()
    expect(dialog.get_by_label("Result", exact=True)).to_have_value("648")
    expect(dialog.locator("option:checked")).to_contain_text("NOx <b> of")
    send("64.8")
    expect(page.locator("#today")).not_to_contain_text("far from")
    assert [(each.value, each.sampled_at) for each in site.backend.choices.lab_results] == [
        (64.8, sampled_at)
    ]
