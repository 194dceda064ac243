"""A report in Chromium, used as a reader uses it."""

import io
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
QUIET = [
    *"--disable-gpu --disable-quic --no-first-run --disable-background-networking".split(),
    *"--disable-component-update --disable-sync".split(),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, PROGRAMS)), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


class Report:
    def __init__(self, browser, path, address="", **options):
        self.page = browser.new_page(permissions=["clipboard-read", "clipboard-write"], **options)
        self.mishaps = []  # the errors that the page raised, and the requests that it made
        for event in ("console", "pageerror", "dialog"):
            self.page.on(event, lambda what: self.mishaps.append(what))
        self.page.on(
            "request", lambda asked: asked.url.startswith((path.as_uri(), "blob:")) or self.mishaps.append(asked)
        )
        self.page.goto(f"{path.as_uri()}#{address}")

    def start_again(self):
        self.page.evaluate("history.replaceState(null, '', '#'); scrollTo(0, 0)")
        self.page.reload()
        self.page.mouse.move(0, 0)

    def close(self):
        self.page.close()
        return self.mishaps

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def tab(self, name):
        return self.page.locator("#tabs button:visible", has_text=name).first

    def menu(self, name):
        """Drops the menu of this key, if it is not down."""
        position = next(i for i, text in enumerate(self.texts(".menu > summary")) if text.startswith(f"{name} "))
        menu = self.page.locator(".menu").nth(position)
        if menu.get_attribute("open") is None:
            menu.locator("summary").click()
        return menu

    def tick(self, key, *levels):
        menu = self.menu(key)
        for level in levels:
            menu.get_by_label(level, exact=True).click()
        self.page.keyboard.press("Escape")

    def only_measures(self, *names):
        self.menu("Measures")
        self.tick("Measures", *set(self.texts(".menu[open] label:has(:checked)")) ^ set(names))

    def copied(self, button):
        self.press(button)
        return self.page.evaluate("navigator.clipboard.readText()")

    def saved(self, button):
        with self.page.expect_download() as download:
            self.press(button)
        return io.BytesIO(download.value.path().read_bytes())
