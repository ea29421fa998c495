"""The installed Chromium, driven by Playwright."""

from contextlib import ExitStack, contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.outside import program

# This list replaces Playwright's, so it repeats the features that would use the network.
_ONLINE = "AimEnabled,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch"
# Renderers for the browser's own controls, and spare ones, cost as much CPU as the page does.
_COSTLY = (
    "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxPopup,WebUIReloadButton,"
    "RenderDocument,SpareRendererForSitePerProcess"
)
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    f"--disable-features={_ONLINE},{_COSTLY},HttpsUpgrades,PaintHolding",
]
PATIENCE_MS = 60_000


@contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


class Tabs(ExitStack):
    """Opens each tab in a new profile, and notes its requests and uncaught errors."""

    def __init__(self, browser):
        super().__init__()
        self._browser = browser
        self.requests, self.errors = [], []

    def open(self, url, **options):
        profile = self.enter_context(self._browser.new_context(**options))
        profile.set_default_timeout(PATIENCE_MS)
        profile.on("request", lambda request: self.requests.append(request.url))
        profile.on("weberror", lambda raised: self.errors.append(raised.error))
        tab = profile.new_page()
        tab.goto(url)
        return tab


def row(scope, text):
    return scope.locator("tbody tr", has_text=text)


def card(tab, title):
    return tab.locator(".card", has=tab.get_by_role("heading", level=2).filter(has_text=title))
