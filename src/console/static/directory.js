// Lets a page choose among the gateway's directories.

import { api } from "./api.js";
import { select } from "./dom.js";

/**
 * Returns the directory that the address names or else the first, its clients, and a control that
 * reloads the page for another directory.
 * @param {string} page
 * @param {URLSearchParams} parameters
 * @returns {Promise<{directory: any, clients: any[], picker: HTMLElement}>}
 */
export async function chooseDirectory(page, parameters) {
  const status = await api("status");
  const wanted = status.directories.find(({ name }) => name === parameters.get("directory"));
  const directory = wanted ?? status.directories[0];
  const clients = status.clients.filter((client) => client.directory === directory.name);

  const names = status.directories.map(({ name }) => name);
  const picker = select("Directory", "directory", names);
  picker.control.value = directory.name;
  picker.hidden = names.length === 1;
  picker.onchange = () => {
    location.hash = `${page}?directory=${picker.control.value}`;
  };
  return { directory, clients, picker };
}
