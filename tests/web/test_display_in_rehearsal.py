import httpx
from playwright.sync_api import expect

from tests.support.plants import write_boiler
from tests.support.rehearsal import Rehearsal


def test_setpoints_are_entered_from_a_display_that_says_it_is_a_rehearsal(tmp_path, screen):
    screen.expected_failures.append("422")
    with Rehearsal(tmp_path, write_boiler(tmp_path)) as rehearsal:
        for path in ("/embed", "/#/benefit", "/"):
            page = screen.visit(rehearsal.url, path)
            expect(page.locator("#rehearsal")).to_contain_text("Its gains are the model's own")
        steps = rehearsal.wait_for_advice(lambda advice: advice["move"])["move"]["steps"]
        page.get_by_role("button", name="Enter the advised move").click()
        name, value = steps[0]["setpoint"], steps[0]["after"]
        rehearsal.wait_for_advice(lambda advice: advice["setpoints"][name]["current"] == value)

        page.get_by_role("button", name="Enter setpoints").click()
        dialog = page.locator("#rehearsal-entry")
        for typed in ("350", "35"):
            dialog.get_by_label("damper").fill(typed)
            page.keyboard.press("Enter")
            expect(dialog).to_contain_text("takes values from")
        expect(dialog).to_be_hidden()
        rehearsal.wait_for_advice(lambda advice: advice["setpoints"]["damper"]["current"] == 35)
        page.goto("about:blank")


def test_only_a_rehearsal_takes_setpoints(site):
    answer = httpx.post(f"{site.url}/api/rehearsal", json={"setpoints": {"air": 45}}, trust_env=False)
    assert answer.status_code == 404
    assert "rehearsal" not in httpx.get(site.url, trust_env=False).text.lower()
