// @ts-check
// Who is signed in, and what they may do. It only spares them refusals: the API is what enforces it.

import { get } from './api.js';

/** @typedef {{name: string, role: string, may: string[]}} Identity */

/** @type {Identity | undefined} */
export let identity;

/** @type {RegExp[]} */
let allowed = [];

/** Learns the identity. A token's role never changes, so once is enough. */
export async function signIn() {
  if (identity) return;
  /** @type {Identity} */
  const answer = await get('whoami', {}, AbortSignal.timeout(10_000));
  allowed = answer.may.filter((route) => route.includes(' /v1/')).map((route) => new RegExp(`^${route.replace('/v1/', '').replace(/\{\w+\}/g, '[^/]+')}$`));
  identity = answer;
}

/** @param {string} request a method and a path under /v1/, as in "DELETE queues/mail". A * may stand for a name. */
export const may = (request) => allowed.some((route) => route.test(request));

/** Whether they may have rules fired, as a cron entry can. A rule may run any command. */
export const mayFireRules = () => may('PUT rules/*');
