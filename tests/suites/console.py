"""Walks through the console in headless Chromium, against a running gateway.

tests/gateway/console.rs starts it. If SCREENSHOTS names a folder, each page is saved there.
"""

import json
import os
import shutil
import ssl
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from playwright.sync_api import Page, expect, sync_playwright

MARKUP = '<img src=x onerror="document.title=1"><b>Mallory</b>'
PASSWORD = "Hunter2-Xyzzy!"
# As Excel saves it.
EXPORT = """userPrincipalName;givenName;surname;jobTitle;accountEnabled;createdDateTime
alice@example.com;Alice;Müller;Managing Director;True;2019-04-01
bob@example.com;;;Engineer;True;2020-09-14
carol@example.com;;;Engineer;True;2021-01-11
dave@example.com;;;Buyer;True;2022-06-20
erin@example.com;Erin;Novak;Analyst;True;2024-02-05
""" + "".join(f"new{number}@example.com;;;{MARKUP};True;\n" for number in range(50))
OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def scim(
    method: str, path: str, body: dict | None = None, token: str = os.environ["SCIM_TOKEN"]
) -> dict:
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/scim+json"}
    data = json.dumps(body).encode() if body else None
    request = Request(os.environ["SCIM_URL"] + path, data, headers, method=method)
    context = ssl.create_default_context(cafile=os.environ["SCIM_CA"])

    try:
        return json.loads(urlopen(request, context=context).read() or "{}")
    except HTTPError as error:
        return json.load(error)


def patch(user: dict, path: str, value: object) -> None:
    operation = {"op": "replace", "path": path, "value": value}
    scim("PATCH", f"/Users/{user['id']}", {"Operations": [operation]})


def provision() -> None:
    mallory = {
        "userName": "mallory",
        "displayName": MARKUP,
        "password": PASSWORD,
        "ims": [{"value": "m"}],
    }
    scim("POST", "/Users", mallory)

    users = []
    for name in ["alice", "bob", "carol"]:
        user_name = f"{name}@example.com"
        scim("GET", "/Users?filter=" + quote(f'userName eq "{user_name}"'))
        users.append(scim("POST", "/Users", {"userName": user_name, "title": "Engineer"}))
    scim("POST", "/Users", {"userName": "bob@example.com"})
    group = {"displayName": "Example Staff", "members": [{"value": users[0]["id"]}]}
    scim("POST", "/Groups", group)

    # The second disable is over the brake's limit.
    patch(users[1], "active", False)
    patch(users[2], "active", False)
    patch(users[0], "title", "Director")


def press(page: Page, name: str) -> None:
    page.get_by_role("button", name=name, exact=True).last.click()


def visit(page: Page, name: str) -> None:
    page.get_by_role("link", name=name, exact=True).press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def check_page(page: Page, name: str) -> None:
    """Checks that nothing became markup, no password shows, and the page fits a narrow window."""
    expect(page.locator("main img, main b")).to_have_count(0)
    assert PASSWORD not in page.content()

    for scheme, width in [("dark", 390), ("light", 1480)]:
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 940})
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width, name
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{scheme}.png")


def sign_in(page: Page) -> None:
    page.goto(os.environ["ADMIN_URL"] + "#activity")
    page.get_by_label("Admin token").fill(os.environ["SCIM_TOKEN"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not the admin token")

    page.get_by_label("Admin token").fill(os.environ["ADMIN_TOKEN"])
    page.keyboard.press("Enter")
    expect(page.get_by_text("No requests yet")).to_be_visible()


def overview(page: Page) -> None:
    visit(page, "Overview")
    expect(page.get_by_text(os.environ["SCIM_URL"])).to_be_visible()
    people = page.get_by_label("People").locator("strong")
    expect(people).to_have_text(["4", "0", "1", "1"])
    expect(page.get_by_text("The hook homes has 4 undelivered events")).to_be_visible()
    expect(page.get_by_role("row").filter(has_text="homes")).to_contain_text("failing")
    check_page(page, "overview")

    press(page, "Release brake")
    expect(page.get_by_role("dialog")).to_contain_text("Would have disabled carol")
    check_page(page, "brake")
    press(page, "Release")
    expect(page.get_by_text("0 of 1 removals")).to_be_visible()


def activity(page: Page) -> None:
    visit(page, "Activity")
    rows = page.locator(".requests button")
    detail = page.get_by_label("The open request")

    expect(rows.first).to_contain_text("Changed title of alice")
    expect(rows.nth(1)).to_contain_text("Could not disable carol")
    expect(rows.nth(2)).to_contain_text("Disabled bob")
    rows.first.press("Enter")
    expect(detail.get_by_role("row", name="title")).to_contain_text("EngineerDirector")
    expect(detail).to_contain_text("title: Director")
    check_page(page, "activity")

    page.get_by_label("Outcome").select_option("true")
    expect(rows).to_have_count(2)

    page.get_by_label("Outcome").select_option("")
    page.get_by_label("Changes only").check()
    expect(rows).to_have_count(7)

    page.get_by_label("Search").fill("mallory")
    expect(rows).to_have_count(1)
    rows.first.click()
    expect(detail).to_contain_text(MARKUP)
    check_page(page, "markup")


def preview(page: Page) -> None:
    visit(page, "Preview")
    file = {"name": "users.csv", "mimeType": "text/csv", "buffer": EXPORT.encode("cp1252")}
    page.get_by_label("Users as Entra ID").set_input_files(file)
    press(page, "Preview")
    expect(page.locator(".figures strong")).to_have_text(["52", "0", "2", "1", "0", "1"])
    expect(page.get_by_text("title: Director -> Managing Director")).to_be_visible()
    expect(page.get_by_role("cell", name="Müller").last).to_be_visible()
    check_page(page, "preview")

    press(page, "Next")
    expect(page.get_by_text("51 to 55 of 55")).to_be_visible()
    with page.expect_download() as download:
        press(page, "Download as a page")
    assert "Müller" in download.value.path().read_text(encoding="utf-8")


def report(page: Page) -> None:
    visit(page, "Report")
    press(page, "Make the report")
    expect(page.get_by_role("row", name="Refused with")).to_contain_text("carol@example.com")
    expect(page.get_by_role("row", name="0 days")).to_contain_text("bob@example.com")
    check_page(page, "report")


def history_and_undo(page: Page) -> None:
    visit(page, "History")
    page.get_by_label("Person").fill("alice@example.com")
    press(page, "Show")
    sentences = [
        "Changed title of alice@example.com",
        "Joined Example Staff",
        "Created alice@example.com",
    ]
    expect(page.locator(".entries strong")).to_have_text(sentences)
    check_page(page, "history")

    page.get_by_role("link", name="Undo…").first.click()
    expect(page.get_by_text('Set title from "Director" back to "Engineer".')).to_be_visible()
    check_page(page, "undo")
    directors = "/Users?filter=" + quote('title eq "Director"')
    assert scim("GET", directors)["totalResults"] == 1

    press(page, "Apply…")
    press(page, "Undo")
    expect(page.get_by_role("heading", name="Undid 1 write")).to_be_visible()
    assert scim("GET", directors)["totalResults"] == 0


def mapping(page: Page) -> None:
    visit(page, "Mapping")
    expect(page.get_by_role("row", name="name.givenName givenName")).to_be_visible()
    expect(page.get_by_role("row", name="ims User entra")).to_be_visible()
    check_page(page, "mapping")


def try_page(page: Page) -> None:
    visit(page, "Try")
    page.get_by_label("Filter").fill('userName eq "mallory"')
    press(page, "Search")
    expect(page.get_by_text("dn: uid=mallory")).to_be_visible()
    expect(page.get_by_role("cell", name=MARKUP).last).to_be_visible()
    check_page(page, "try")

    press(page, "Explain")
    expect(page.get_by_text("changetype: add")).to_be_visible()
    assert scim("GET", "/Users")["totalResults"] == 4


def clients(page: Page) -> None:
    visit(page, "Clients")
    press(page, "New client")
    page.get_by_label("Name").fill("okta")
    page.keyboard.press("Enter")
    token = page.get_by_role("dialog", name="The token for okta").locator("code").inner_text()
    assert scim("GET", "/Users", token=token)["totalResults"] == 4
    check_page(page, "token")
    press(page, "Done")
    expect(page.get_by_text(token)).to_have_count(0)

    expect(page.get_by_role("row", name="entra")).to_contain_text("last used")
    page.get_by_role("group", name="okta").get_by_text("Rotate").click()
    page.get_by_role("dialog").get_by_role("button", name="Rotate").click()
    old_token = token
    token = page.get_by_role("dialog", name="The token for okta").locator("code").inner_text()
    assert scim("GET", "/Users", token=old_token)["status"] == "401"
    assert scim("GET", "/Users", token=token)["totalResults"] == 4
    press(page, "Done")

    page.get_by_role("group", name="okta").get_by_text("Revoke").click()
    page.get_by_role("dialog").get_by_role("button", name="Revoke").click()
    expect(page.get_by_role("row", name="okta")).to_contain_text("disabled")
    assert scim("GET", "/Users", token=token)["status"] == "401"
    check_page(page, "clients")


def main() -> None:
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        errors: list[str] = []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: errors.append(message.text))

        sign_in(page)
        provision()
        for step in [overview, activity, preview, report, history_and_undo, mapping, try_page, clients]:
            step(page)
        press(page, "Sign out")
        expect(page.get_by_label("Admin token")).to_be_visible()

        # A CSP violation would be among the errors. The one expected is the wrong token's refusal.
        assert len(errors) == 1 and "401" in errors[0], errors


if __name__ == "__main__":
    main()
