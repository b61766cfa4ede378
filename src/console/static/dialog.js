// Modal dialogs. The browser keeps the focus inside, closes on Escape and gives the focus back.

import { button, el, form, submitButton } from "./dom.js";

/**
 * Shows a form, and closes it once `submit` has succeeded.
 * @type {(title: string, submitLabel: string, submit: Function, ...content: any[]) => void}
 */
export function formDialog(title, submitLabel, submit, ...content) {
  openDialog(title, (close) => {
    const errors = el("div.stack");
    const buttons = el("div.row", {}, button("Cancel", close), submitButton(submitLabel));
    const submitAndClose = (values) => submit(values).then(close);
    return form("form.stack", errors, submitAndClose, content, errors, buttons);
  });
}

/** @type {(title: string, ...content: any[]) => void} */
export function messageDialog(title, ...content) {
  openDialog(title, (close) => [content, el("p", {}, button("Done", close, "primary"))]);
}

function openDialog(title, buildContent) {
  const dialog = el("dialog", { ariaLabel: title, onclose: () => dialog.remove() });
  const content = buildContent(() => dialog.close());
  dialog.append(el("div.stack", {}, el("h2", {}, title), content));

  document.body.append(dialog);
  dialog.showModal();
}
