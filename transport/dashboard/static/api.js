// Calls the HTTP API, whose replies /v1/openapi.json describes.

/** @typedef {Record<string, string | number | undefined>} Query */

/** A refusal or, with status 0, the lack of an answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * Joins a path and the parameters that have a value.
 * @param {string} path
 * @param {Query} [query]
 */
export function withQuery(path, query = {}) {
  const text = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return text ? `${path}?${text}` : path;
}

// Jobs hold 64-bit ids, which a JavaScript number would round, and 1.0, which it would save as 1.
const keepDigits = (_, value, context) =>
  typeof value === 'number' && JSON.rawJSON && context.source !== String(value) ? JSON.rawJSON(context.source) : value;

export const parseJSON = (text) => JSON.parse(text, keepDigits);

async function call(path, options) {
  // Not the page's whole address: fetch refuses one that holds a password.
  const url = new URL(`v1/${path}`, location.origin + location.pathname);
  let response, text;
  try {
    response = await fetch(url, options);
    text = await response.text();
  } catch {
    throw new ApiError(0, 'the node does not answer');
  }
  const isJSON = response.headers.get('Content-Type')?.startsWith('application/json');
  const reply = isJSON ? parseJSON(text) : undefined;
  if (response.ok && isJSON) return reply;
  throw new ApiError(response.status, reply?.error ?? `unexpected reply with status ${response.status}`);
}

/**
 * @param {string} path under /v1/
 * @param {Query} [query]
 * @param {AbortSignal} [signal]
 */
export const get = (path, query, signal) => call(withQuery(path, query), { signal });

export const post = (path, body = {}) =>
  call(path, { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });

export const remove = (path) => call(path, { method: 'DELETE' });

export const put = (path, body) =>
  call(path, { method: 'PUT', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });
