// @ts-check
"use strict";

// Pushes argv[2] jobs to FAKTORY_URL and prints the jid of each that was acknowledged.
// A jid is its kind, a dash and a number.

const { setTimeout: sleep } = require("node:timers/promises");
const { Client } = require("faktory-worker");

const PUSHERS = 8;
const RETRY_MS = 100;

/** @typedef {{kind: string, jobtype: string, retry?: number, at?: string}} Plan */

/**
 * @param {number} n
 * @returns {Plan}
 */
function plan(n) {
  const inSeconds = (/** @type {number} */ seconds) => new Date(Date.now() + seconds * 1000).toISOString();
  switch (n % 20) {
    case 0:
      return { kind: "retries", jobtype: "Throw" };
    case 1:
      return { kind: "dead", jobtype: "Throw", retry: -1 };
    case 2:
      return { kind: "scheduled", jobtype: "Succeed", at: inSeconds(3600) };
    case 3:
    case 4:
      return { kind: "soon", jobtype: "Succeed", at: inSeconds(1) };
    default:
      return { kind: "plain", jobtype: "Succeed" };
  }
}

async function main() {
  const client = new Client({ poolSize: PUSHERS });
  let left = Number(process.argv[2]);
  let serial = 0;

  async function pushOne() {
    for (;;) {
      const { kind, ...job } = plan(serial);
      const jid = `${kind}-${serial++}`;
      try {
        await client.push({ ...job, jid, args: [jid] });
        console.log(jid);
        return;
      } catch (error) {
        console.error(`${jid} may or may not be stored: ${error}`);
        await sleep(RETRY_MS);
      }
    }
  }

  async function pusher() {
    while (left-- > 0) await pushOne();
  }

  await Promise.all(Array.from({ length: PUSHERS }, pusher));
  await client.close();
}

main();
