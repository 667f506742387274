"""Chromium under Playwright, kept off the network."""

import shutil
from contextlib import contextmanager

import pytest

from tests.support.waiting import PATIENCE_S

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    if (path := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def tab(browser, gateway, user="anna", password="secret", **options):
    """A page that is logged in once it goes somewhere."""
    context = browser.new_context(
        base_url=f"https://127.0.0.1:{gateway.han_port}",
        http_credentials={"username": user, "password": password},
        ignore_https_errors=True,
        **{"locale": "en-GB", "timezone_id": "Europe/Berlin", **options},
    )
    return context.new_page()
