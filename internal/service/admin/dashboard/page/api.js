// The token lives in this tab alone. With no cookie, another site has nothing to make the browser send.

/** @type {(token: string) => void} */
export const signIn = (token) => sessionStorage.setItem("token", token);

export const hasToken = () => sessionStorage.getItem("token") !== null;

/**
 * Calls the API, whose types are in schemas/openapi.json. An error has the reply's status, if there was one.
 * @param {string} path
 * @param {object} [body]
 */
export async function call(path, body) {
  const response = await fetch(`v1/${path}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token") ?? ""}`, "Stoker-User": "dashboard" },
    signal: AbortSignal.timeout(body ? 120_000 : 15_000),
  });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), { status: response.status });
  return reply;
}
