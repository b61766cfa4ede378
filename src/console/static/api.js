// Requests to /api/. The token lasts as long as the tab. It is never a cookie, so no other site can
// use it.

const TOKEN_KEY = "scim2ldap-admin-token";

/** @returns {boolean} */
export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string} token */
export function saveToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function forgetToken() {
  sessionStorage.removeItem(TOKEN_KEY);
}

/**
 * Sends a GET, or with a body a POST. A file goes as it is, and any other body as JSON. A refusal
 * throws an Error whose `cause` is the reply.
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function api(path, body) {
  const isFile = body instanceof File;
  const options = {
    method: body ? "POST" : "GET",
    headers: {
      Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`,
      "Content-Type": isFile ? "application/octet-stream" : "application/json",
    },
    body: isFile ? body : JSON.stringify(body),
  };
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The gateway does not answer. Check that it is running.");
  });
  const reply = await response.json().catch(() => ({}));

  if (response.status === 401) dispatchEvent(new Event("token-refused"));
  if (!response.ok) {
    throw new Error(reply.detail ?? `The gateway answered ${response.status}.`, { cause: reply });
  }
  return reply;
}

/**
 * Saves the `text` of a reply as a file. A plain link could not send the token.
 * @type {(path: string, fileName: string) => Promise<void>}
 */
export async function download(path, fileName) {
  const { text } = await api(path);
  const url = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href: url, download: fileName }).click();
  URL.revokeObjectURL(url);
}
