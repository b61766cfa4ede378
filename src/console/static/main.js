// Signs in, and shows the page that the address names.

import { activityPage } from "./activity.js";
import { api, forgetToken, hasToken, saveToken } from "./api.js";
import { clientsPage } from "./clients.js";
import { button, code, el, field, fill, form, notice, submitButton } from "./dom.js";
import { historyPage } from "./history.js";
import { mappingPage } from "./mapping.js";
import { overviewPage } from "./overview.js";
import { previewPage } from "./preview.js";
import { reportPage } from "./report.js";
import { tryPage } from "./try.js";
import { undoPage } from "./undo.js";

const PAGES = new Map([
  ["overview", overviewPage],
  ["activity", activityPage],
  ["history", historyPage],
  ["preview", previewPage],
  ["undo", undoPage],
  ["report", reportPage],
  ["mapping", mappingPage],
  ["try", tryPage],
  ["clients", clientsPage],
]);

const main = document.querySelector("main");
const nav = document.querySelector("nav");
const signOutButton = document.querySelector("#sign-out");

// Counts navigations, so that a page that loads slowly cannot replace a later one.
let latestNavigation = 0;

async function showPage() {
  const navigation = ++latestNavigation;
  document.querySelector("dialog")?.close();
  nav.hidden = !hasToken();
  signOutButton.hidden = !hasToken();
  if (!hasToken()) {
    showSignIn();
    return;
  }

  const [wanted, query] = location.hash.slice(1).split("?");
  const name = PAGES.has(wanted) ? wanted : "overview";
  markCurrentPage(name);

  const loadPage = PAGES.get(name);
  const content = await loadPage(new URLSearchParams(query)).catch(errorPage);
  if (navigation !== latestNavigation) return;
  fill(main, content);
  main.focus({ preventScroll: true });
}

function markCurrentPage(name) {
  for (const link of nav.children) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  }
  document.title = `${nav.querySelector("[aria-current]").textContent} · scim2ldap`;
}

function errorPage(error) {
  return [notice(error.message), el("p", {}, button("Try again", showPage))];
}

function showSignIn() {
  const errors = el("div.stack");
  const advice = [
    "It was printed by ",
    code("scim2ldap init"),
    ". If it is lost, run ",
    code("scim2ldap token generate"),
    " and put the hash in the ",
    code("[admin]"),
    " section.",
  ];
  const content = [
    el("h1", {}, "Sign in"),
    field("Admin token", "token", { type: "password", required: true }),
    errors,
    submitButton("Sign in"),
    el("p.quiet", {}, advice),
  ];

  document.title = "Sign in · scim2ldap";
  fill(main, form("form.card.sign-in", errors, signIn, content));
  main.querySelector("input").focus();
}

async function signIn({ token }) {
  saveToken(token.trim());
  try {
    // Any route would check the token. This one does not wait for the directory.
    await api("brakes");
  } catch (error) {
    forgetToken();
    if (error.cause?.status === "401") {
      throw new Error("That is not the admin token. A client's token does not work here.");
    }
    throw error;
  }
  await showPage();
}

function signOut() {
  forgetToken();
  // The sign-in form must stay if it is already shown, or it would lose its error message.
  if (!nav.hidden) showPage();
}

signOutButton.onclick = signOut;
addEventListener("token-refused", signOut);
addEventListener("hashchange", showPage);
showPage();
