// @ts-check
"use strict";

// Works the queues named in argv from FAKTORY_URL, and prints the jid as each attempt starts.
// It knows nothing of policies. A job's first argument says what it does.

const { Worker } = require("faktory-worker");

const [concurrency, ...queues] = process.argv.slice(2);

const registry = {
  Act: (/** @type {string} */ act) => async (/** @type {{job: {jid: string}}} */ { job }) => {
    console.log(job.jid);
    if (act === "hang") await new Promise(() => {});
    // This client reports an error's code as its errtype.
    if (act) throw Object.assign(new Error("as planned"), { code: act });
  },
};

new Worker({ registry, queues, concurrency: Number(concurrency), beatInterval: 1 }).work();
