"""The portal and the report in Chromium."""

import re
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, tab
from tests.support.gateway import ok
from tests.support.household import HOSTILE, MONITORED

PAGES = ("history", "history?view=month", "log", "devices", "proof", "report")


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, house):
    """Fails the test if the page breaks its policy, has a fault or asks anybody else."""
    page, trouble = tab(browser, house, viewport={"width": 340, "height": 700}), []
    own = f"https://127.0.0.1:{house.han_port}/"
    page.on("console", lambda line: "Security Policy" in line.text and trouble.append(line.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    yield page
    page.context.close()
    assert trouble == []


def test_a_limit_arrives_and_ends_without_reloading(page, house):
    page.goto("/")
    headline = page.get_by_role("heading", level=1)
    expect(headline).to_have_text("Nothing is limited right now")
    page.get_by_role("link", name="Whole log").focus()
    house.order("p", 4200, end=600, **MONITORED)
    expect(headline).to_have_text("wallbox is limited to 4.2 kW")
    house.draw(4000, 600)
    expect(headline).to_have_text("Nothing is limited right now")
    expect(page.locator(".chart rect.kept")).to_be_visible()
    # A reload would have taken the focus.
    expect(page.get_by_role("link", name="Whole log")).to_be_focused()
    house.stop()
    expect(page.get_by_role("alert")).to_contain_text("No contact with the gateway")


def test_evidence_is_downloaded_by_keyboard_and_verifies(page, house):
    house.order("p")
    house.answer("p")
    page.goto("/")
    for label in ("Proof", "Download the evidence"):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == label:
                break
        with page.expect_navigation() if label == "Proof" else page.expect_download() as outcome:
            page.keyboard.press("Enter")
    evidence = outcome.value.path().read_bytes()
    assert house.verify(evidence).items() >= {"valid": True, "complete": True}.items()
    assert b"PROFILE_CONFIRMED" in evidence


def test_language_zone_and_dark_mode_are_the_browsers(browser, house):
    house.order("p", 4200)
    page = tab(browser, house, locale="de-DE", timezone_id="Asia/Tokyo", color_scheme="dark")
    page.goto("/")
    expect(page.locator(".bound")).to_contain_text("4,2 kW bis 10:00")
    expect(page.locator("body")).to_have_css("background-color", "rgb(16, 21, 27)")
    page.context.close()


def test_every_page_fits_a_phone_and_runs_no_foreign_script(page, house):
    house.add_device(name := "W" * 64, operator="anna")
    house.order("long", cls_id=name, plant=name, transaction_id=name, extra={name: "W" * 900})
    house.order("p", below_minimum_reason=HOSTILE, **MONITORED)
    house.answer("p", accepted=False, reason=HOSTILE)
    house.draw(9000, 120)
    for path in ("/", *(f"/portal/{name}" for name in PAGES)):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, path
        assert page.evaluate("window.hit") is None


def test_a_page_that_is_left_open_does_not_lock_its_user_out(page, house):
    page.goto("/")
    ok(house.wan.put("/v1/users/anna", json={"password": "another"}))
    expect(page.get_by_role("alert")).to_be_visible()
    assert house.https("anna", password="another").get("/").status_code == 200


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler-utils")
def test_the_report_prints_on_a4_with_no_measure_torn_apart(page, house):
    for number in range(4):
        house.order(f"p{number}", end=120, **MONITORED)
        house.answer(f"p{number}")
        house.draw(4000, 120)
    page.goto("/portal/report")
    page.pdf(path=(pdf := house.home / "report.pdf"), prefer_css_page_size=True)
    assert "(A4)" in subprocess.check_output(["pdfinfo", pdf], text=True)
    sheets = subprocess.check_output(["pdftotext", "-layout", pdf, "-"], text=True).split("\f")
    headings = [len(re.findall(r"\d\. Limit: wallbox", sheet)) for sheet in sheets]
    assert sum(headings) == 4 and max(headings) == 2
    assert headings == [sheet.count("With tolerance") for sheet in sheets]
