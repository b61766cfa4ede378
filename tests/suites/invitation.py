"""Follows a mailed link in headless Chromium, as a phone without JavaScript. Then makes another
link in the console, and prints it.

tests/gateway/invitation_mail.rs starts it. If SCREENSHOTS names a folder, each page is saved there.
"""

import os
import shutil

from playwright.sync_api import Browser, Page, expect, sync_playwright

LINK = os.environ["LINK"]
LOGIN = os.environ["LOGIN"]
PASSWORD = os.environ["NEW_PASSWORD"]
PHONE = {"width": 360, "height": 740}
OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def save(page: Page, name: str) -> None:
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/invitation-{name}.png")


def submit(page: Page, password: str) -> None:
    page.get_by_label("New password").fill(password)
    page.get_by_label("The same again").fill(password)
    page.get_by_role("button", name="Set password").click()


def choose_password(browser: Browser) -> None:
    page = browser.new_page(
        viewport=PHONE, is_mobile=True, java_script_enabled=False, ignore_https_errors=True
    )
    requests = []
    page.on("request", lambda request: requests.append(request))

    page.goto(LINK)
    expect(page.get_by_text(LOGIN, exact=True)).to_be_visible()
    # The card is this narrow and this far down only if the policy has let the style through.
    card = page.locator("main").bounding_box()
    assert card["x"] + card["width"] < PHONE["width"] and card["y"] > 40, card
    save(page, "form")

    submit(page, "short")
    expect(page.get_by_role("alert")).to_contain_text("too short")
    save(page, "refused")

    submit(page, PASSWORD)
    expect(page.get_by_role("heading")).to_have_text("Your password is set")
    save(page, "done")

    page.goto(LINK)
    expect(page.get_by_role("heading")).to_have_text("This link does not work")
    save(page, "dead")

    for request in requests:
        assert request.url == LINK and not request.headers.get("referer"), request.headers


def make_link(browser: Browser) -> str:
    page = browser.new_page()
    page.goto(f"{os.environ['ADMIN_URL']}#history?person={LOGIN}")
    page.get_by_label("Admin token").fill(os.environ["ADMIN_TOKEN"])
    page.keyboard.press("Enter")

    expect(page.get_by_text(f"Mailed a password link for {LOGIN}")).to_be_visible()
    expect(page.get_by_text(f"Set the password of {LOGIN} by a link")).to_be_visible()
    save(page, "history")
    page.get_by_role("button", name="Password link").click()
    page.get_by_role("button", name="Make link").click()

    link = page.get_by_role("dialog").get_by_text("/invite/").inner_text()
    save(page, "console")
    return link


def main() -> None:
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        choose_password(browser)
        print(make_link(browser))


if __name__ == "__main__":
    main()
