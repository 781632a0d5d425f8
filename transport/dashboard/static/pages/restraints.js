// What keeps a queued job from a worker that asks for it: a throttle, or a lock.

import { removal } from '../actions.js';
import { throttleEditor } from '../editors/throttle.js';
import { duration, number, when } from '../format.js';
import { byPrefix, listing } from '../listing.js';
import { code, lines, link, meter, muted } from '../parts.js';
import { jobLink } from '../progress.js';
import { queueColumn } from './job.js';

const limit = (most) => (most ? number(most) : muted('no limit'));

export const throttlesPage = () => listing({
  title: 'Throttles',
  about: "Limits on how many of a queue's jobs run at once.",
  source: 'throttles',
  search: byPrefix,
  columns: [
    { title: 'Queue', kind: 'wide', cell: (throttle) => lines(link(`queues/${throttle.ref}`, throttle.queue)) },
    { title: 'Running', cell: ({ taken, concurrency }) => [concurrency > 0 && meter(taken, concurrency), number(taken)] },
    { title: 'In the cluster', kind: 'number', cell: (throttle) => limit(throttle.concurrency) },
    { title: 'For each worker', kind: 'number', cell: (throttle) => limit(throttle.worker) },
    { title: 'A job counts for', cell: ({ timeout_ms: ms }) => (ms ? `up to ${duration(ms)}` : muted('its reservation')) },
  ],
  create: () => throttleEditor('New throttle'),
  rowActions: (throttle) => [
    throttleEditor('Edit', throttle),
    removal('throttle', `throttles/${throttle.ref}`, throttle.queue, "Workers will get the queue's jobs as fast as they ask."),
  ],
  empty: {
    title: 'No throttles',
    hint: 'Add one here, or give trivet apply a file such as:',
    example: '[throttles]\nscrape = { concurrency = 4, timeout = 60 }',
  },
});

export const blockedPage = () => listing({
  title: 'Blocked',
  about: 'Jobs that wait for a lock. The rest of their queue goes on.',
  source: 'blocked',
  key: ({ job }) => job.key,
  search: { param: 'lock', hint: "A lock's whole key" },
  columns: [
    { title: 'Job', kind: 'wide', cell: ({ job }) => lines(jobLink(job), code(job.args_text)) },
    { title: 'ID', cell: ({ job }) => lines(code(job.jid)) },
    queueColumn((blocked) => blocked.job),
    { title: 'Lock', cell: (blocked) => lines(link(`locks/${blocked.lock_ref}`, blocked.lock)) },
    { title: 'Enqueued', cell: ({ job }) => when(job.enqueued_at) },
  ],
  empty: { title: 'No job waits for a lock', hint: 'A job that names a lock is handed out only when it can take it:', example: '"custom": {"lock": "account-42"}' },
});
