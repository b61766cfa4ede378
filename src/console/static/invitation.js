// Makes a one-time link by which a person chooses a password. It leaves the page with its dialog.

import { api } from "./api.js";
import { formDialog, messageDialog } from "./dialog.js";
import { button, copyable, el } from "./dom.js";
import { dateAndTime } from "./format.js";

const WARNING =
  "Whoever has the link can set this account's password, also if it has one. " +
  "Nothing is mailed, so pass it on in a way that you trust.";

/** @type {(directory: string, account: {id: string, name: string}) => HTMLElement} */
export function invitationButton(directory, { id, name }) {
  async function create() {
    const reply = await api(`directories/${directory}/invitations`, { user: id });
    messageDialog(`The link for ${reply.login}`, [
      el("p", {}, "It works once, until ", dateAndTime(reply.expires), "."),
      copyable(reply.link, "link"),
    ]);
  }

  const ask = () => formDialog(`Make a link for ${name}?`, "Make link", create, el("p", {}, WARNING));
  return button("Password link…", ask, "", `invite ${id}`);
}
