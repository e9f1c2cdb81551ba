"""A page showing the display, with a record of its errors and requests."""

from playwright.sync_api import expect

_OVERFLOWING = """() =>
    [...document.querySelectorAll('html, main.scroll, .view:not([hidden]) .scroll')]
    .filter(box => box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1)
    .map(box => box.closest('[id]')?.id ?? 'page')"""

# Hidden overflow, and the window's edge, cut a number short as a box that scrolls does.
_CLIPPED = """selector => [...document.querySelectorAll(selector)].filter(element => {
    const text = document.createRange();
    text.selectNodeContents(element);
    const {left, right, width} = text.getBoundingClientRect();
    const edges = [{left: 0, right: document.documentElement.clientWidth}];
    for (let box = element; box; box = box.parentElement)
        if (getComputedStyle(box).overflowX !== 'visible') edges.push(box.getBoundingClientRect());
    return !width || edges.some(edge => left < edge.left - 0.5 || right > edge.right + 0.5);
}).map(element => element.textContent)"""


class Screen:
    def __init__(self, page):
        self.page = page
        self.errors, self.requests = [], []
        self.expected_failures = []  # parts of the browser's own lines about failed requests
        self._url = None
        page.on("console", self._on_console)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))

    def visit(self, url, path="/"):
        self._url = url
        self.page.goto(url + path)
        return self.page

    def open(self, url, view="advice"):
        self.visit(url, f"/#/{view}")
        expect(self.page.locator(f"#{view} .panel").first).to_be_visible()
        return self.page

    def says(self, verdict):
        expect(self.page.locator("h1")).to_have_text(verdict)

    def sign_in(self, name, password):
        dialog = self.page.locator("#sign-in")
        dialog.get_by_label("Name").fill(name)
        dialog.get_by_label("Password").fill(password)
        self.page.keyboard.press("Enter")

    def answer(self, reason):
        """Gives the open dialog its reason, and sends it."""
        field = self.page.locator("#ask").get_by_label("Reason")
        field.fill(reason)
        field.press("Enter")

    def shown_cycle(self):
        return int(self.page.locator("#cycle").get_attribute("data-cycle"))

    def wait_for_cycle(self, cycle):
        self.page.wait_for_function("n => document.querySelector('#cycle')?.dataset.cycle >= n", arg=cycle)

    def overflowing(self):
        """The panels that would have to be scrolled."""
        return self.page.evaluate(_OVERFLOWING)

    def clipped(self, selector):
        """The texts of those elements that are not shown in their whole width."""
        assert self.page.locator(selector).count() > 0
        return self.page.evaluate(_CLIPPED, selector)

    def outside_requests(self):
        return [url for url in self.requests if not url.startswith(f"{self._url}/")]

    def _on_console(self, message):
        is_expected = any(part in message.text for part in self.expected_failures)
        if message.type in ("error", "warning") and not is_expected:
            self.errors.append(message.text)
