// @ts-check
"use strict";

// Works jobs from FAKTORY_URL until SIGTERM, and prints the jid of each that succeeded on time.
// A Worker sends one FETCH at a time, so there are argv[2] of them, with argv[3] connections each.

const { Worker } = require("faktory-worker");

const [workers, poolSize] = process.argv.slice(2).map(Number);

const registry = {
  Succeed: (/** @type {string} */ jid) => (/** @type {{job: {at?: string}}} */ { job }) => {
    if (job.at && Date.parse(job.at) > Date.now()) throw new Error(`${jid} ran early`);
    console.log(jid);
  },
  Throw: () => {
    throw new Error("as planned");
  },
};

for (let i = 0; i < workers; i++) {
  new Worker({ registry, poolSize, concurrency: poolSize - 2, beatInterval: 1 }).work();
}
