// @ts-check
"use strict";

// Pushes jobs without retries to FAKTORY_URL until SIGTERM, and prints the jid of each.
// Any error ends it, since it handles none.

const { setTimeout: sleep } = require("node:timers/promises");
const { Client } = require("faktory-worker");

const PUSHERS = 4;
const PAUSE_MS = 10;

async function main() {
  const client = new Client({ poolSize: PUSHERS });
  let serial = 0;
  let stopping = false;
  process.on("SIGTERM", () => (stopping = true));

  async function pusher() {
    while (!stopping) {
      const jid = `job-${serial++}`;
      await client.push({ jid, jobtype: "Succeed", args: [jid], retry: 0 });
      console.log(jid);
      await sleep(PAUSE_MS);
    }
  }

  await Promise.all(Array.from({ length: PUSHERS }, pusher));
  await client.close();
}

main();
