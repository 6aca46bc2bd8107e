"""One small interface to Chromium, through Playwright, and to Firefox, through Marionette.

Clicks and keys go through each browser's input pipeline, in a window of a small laptop.
"""

import contextlib
import json
import socket
import time

from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette
from playwright.sync_api import sync_playwright

WIDTH, HEIGHT = 1366, 650
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
_LOG_ERRORS = "addEventListener('error', (event) => (window.failure = event.message))"
_RUN_IN_PAGE = """
delete window.answer;
const script = Object.assign(document.createElement("script"), { text: arguments[0] });
document.documentElement.appendChild(script).remove();
return window.answer;
"""


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


class Tab:
    def open(self, path):
        self.navigate(path.as_uri())
        self.js(_LOG_ERRORS)
        return self

    def centre(self, selector):
        box = self.js(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        return round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)

    def is_in_sight(self, selector):
        """Whether a click at the element's place would reach it."""
        x, y = self.centre(selector)
        return self.js(f"!!document.elementFromPoint({x}, {y})?.closest({selector!r})")

    def click(self, selector, count=1):
        if not self.is_in_sight(selector):
            self.js(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
        assert self.is_in_sight(selector)
        self.click_at(*self.centre(selector), count)

    def select(self, control, value):
        """Like a choice from the list, which leaves the focus on it."""
        self.js(f"byId({control!r}).focus(), byId({control!r}).value = {value!r}")
        self.js(f"byId({control!r}).dispatchEvent(new Event('input', {{bubbles: true}}))")

    def texts(self, selector):
        return self.js(f"[...document.querySelectorAll({selector!r})].map((e) => e.textContent)")


class ChromiumTab(Tab):
    def __init__(self, context):
        self.page = page = context.new_page()
        self.navigate, self.back, self.js = page.goto, page.go_back, page.evaluate

    def click_at(self, x, y, count=1):
        self.page.mouse.click(x, y, click_count=count)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def download(self, selector):
        with self.page.expect_download() as download:
            self.click(selector)
        return download.value.path().read_bytes()

    def upload(self, selector, path):
        self.page.set_input_files(selector, path)

    def screenshot(self):
        return self.page.screenshot()

    def close(self):
        self.page.close()


class FirefoxTab(Tab):
    def __init__(self, marionette, downloads):
        self._marionette, self._downloads = marionette, downloads
        marionette.switch_to_window(marionette.window_handles[0])
        self._handle = marionette.open("tab", focus=True)["handle"]
        outer, inner = self._driver.window_rect, self.js("[innerWidth, innerHeight]")
        if inner != [WIDTH, HEIGHT]:
            width, height = outer["width"] + WIDTH - inner[0], outer["height"] + HEIGHT - inner[1]
            marionette.set_window_rect(width=width, height=height)

    @property
    def _driver(self):
        if self._marionette.window != self._handle:
            self._marionette.switch_to_window(self._handle)
        return self._marionette

    def navigate(self, url):
        self._driver.navigate(url)

    def back(self):
        self._driver.go_back()

    def js(self, expression):
        """In a script of the page's own, as Marionette's sandbox cannot see its constants."""
        script = f"window.answer = JSON.stringify(({expression}) ?? null)"
        return json.loads(self._driver.execute_script(_RUN_IN_PAGE, [script], sandbox=None))

    def click_at(self, x, y, count=1):
        mouse = self._driver.actions.sequence("pointer", "mouse").pointer_move(x, y)
        for _ in range(count):
            mouse.click()
        mouse.perform()
        self._driver.actions.release()  # or the next click would count as a repeat

    def press(self, *keys):
        for key in keys:
            code = getattr(Keys, key.upper().replace("ARROW", "ARROW_"), key)
            self._driver.actions.sequence("key", "keyboard").send_keys(code).perform()

    def download(self, selector):
        before = set(self._downloads.iterdir())
        self.click(selector)

        def finished():
            new = set(self._downloads.iterdir()) - before
            with contextlib.suppress(FileNotFoundError):
                return (
                    all(path.suffix != ".part" for path in new) and new and new.pop().read_bytes()
                )

        return wait_until(finished)

    def upload(self, selector, path):
        self.js(f"document.querySelector({selector!r}).hidden = false")  # or it takes no keys
        self._driver.find_element("css selector", selector).send_keys(str(path))
        self.js(f"document.querySelector({selector!r}).blur()")  # as a hidden one has no focus

    def screenshot(self):
        return self._driver.screenshot(format="binary", full=False)

    def close(self):
        self._driver.close()


@contextlib.contextmanager
def chromium(program, downloads):
    """Yield a function that opens a tab."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=OFFLINE, downloads_path=downloads
        )
        context = browser.new_context(viewport={"width": WIDTH, "height": HEIGHT})
        yield lambda: ChromiumTab(context)
        browser.close()


@contextlib.contextmanager
def firefox(program, downloads):
    """Yield a function that opens a tab."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
        "browser.download.alwaysOpenPanel": False,
        "security.fileuri.strict_origin_policy": True,  # as users have it: storage for each file
    }
    log = str(downloads.with_suffix(".log"))
    marionette = Marionette(
        bin=program("firefox-esr"), headless=True, port=port, gecko_log=log, prefs=preferences
    )
    try:
        marionette.start_session()
        yield lambda: FirefoxTab(marionette, downloads)
    finally:
        marionette.instance.close(clean=True)
        marionette.client.close()
