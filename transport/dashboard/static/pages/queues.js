// The queues, and the jobs that wait in one.

import { button } from '../actions.js';
import { get, post, remove } from '../api.js';
import { count, duration, number, when } from '../format.js';
import { byPrefix, drawItems, listing, loadItems } from '../listing.js';
import { address, badge, banner, code, heading, lines, link, muted, text } from '../parts.js';
import { holdUpBadge, holdUps } from '../progress.js';
import { jobColumn, jobListing } from './job.js';
import { groupsCard, limitsCard, limitsLine } from './policies.js';

const shownGroups = 10;

function queueActions(queue, afterClear) {
  const path = `queues/${queue.ref}`;
  return [
    queue.paused
      ? { label: 'Resume', needs: `POST ${path}/resume`, run: () => post(`${path}/resume`).then(() => 'Resumed the queue.') }
      : { label: 'Pause', needs: `POST ${path}/pause`, run: () => post(`${path}/pause`).then(() => 'Paused the queue. It still accepts jobs.') },
    {
      label: 'Clear',
      needs: `DELETE ${path}`,
      ask: {
        title: 'Clear this queue?',
        subject: queue.name,
        consequence: `What waits in it, now ${count(queue.size, 'job')}, is deleted for good, and any pause ends. Running jobs go on.`,
      },
      run: () => remove(path).then(afterClear).then(() => 'Cleared the queue.'),
    },
  ];
}

function state({ paused, size, busy, waiting_for: reason }) {
  if (paused) return holdUpBadge('pause');
  return size || busy ? holdUpBadge(reason) : badge('idle');
}

function holdUpBanner({ waiting_for: reason }) {
  const holdUp = holdUps[reason];
  return holdUp && banner(holdUp.tone, 'This queue is held up.', [holdUp.cause, reason === 'lock' && [' ', link('blocked', 'See which')]]);
}

async function loadQueue(place, view) {
  const queue = await get(place, {}, view.signal);
  return { ...queue, groups: queue.policy?.group_by && (await get(`${place}/groups`, { limit: shownGroups }, view.signal)) };
}

export const queuesPage = () => listing({
  title: 'Queues',
  about: 'Latency is how long the oldest job has waited.',
  source: 'queues',
  search: byPrefix,
  columns: [
    { title: 'Queue', kind: 'wide', cell: (queue) => lines(link(`queues/${queue.ref}`, queue.name), limitsLine(queue)) },
    { title: 'State', cell: state },
    { title: 'Size', kind: 'number', cell: (queue) => number(queue.size) },
    { title: 'Busy', kind: 'number', cell: (queue) => number(queue.busy) },
    { title: 'Workers', kind: 'number', cell: (queue) => (queue.workers === undefined ? muted('unknown') : number(queue.workers)) },
    { title: 'Latency', kind: 'number', cell: (queue) => (queue.size ? duration(queue.latency_ms) : muted('–')) },
  ],
  rowActions: queueActions,
  empty: {
    title: 'No queues yet',
    hint: 'A queue appears with its first job. Point a Faktory client at any node:',
    example: `FAKTORY_URL=tcp://${location.hostname}:7419`,
  },
});

export function queuePage(ref) {
  const place = `queues/${ref}`;
  const jobs = {
    ...jobListing(place),
    columns: [
      jobColumn(place),
      { title: 'ID', cell: (job) => lines(code(job.jid)) },
      { title: 'Enqueued', cell: (job) => when(job.enqueued_at) },
    ],
    empty: { title: 'This queue is empty', hint: 'Jobs show here, the next one first, until a worker fetches them.' },
  };
  return {
    title: 'Queue',
    gone: { title: 'There is no such queue', hint: ['It may have been cleared. ', link('queues', 'Back to the queues')] },
    load: (view) => Promise.all([loadQueue(place, view), loadItems(jobs, view)]),
    draw: ([queue, page], view) => [
      heading({
        title: [text(queue.name), ' ', state(queue)],
        parent: ['queues', 'Queues'],
        about: [
          `${count(queue.size, 'job')} waiting, ${number(queue.busy)} running${queue.workers === undefined ? '' : `, ${count(queue.workers, 'worker')} fetching`}.`,
          queue.size > 0 && ` The oldest has waited ${duration(queue.latency_ms)}.`,
        ],
        tools: queueActions(queue, () => location.replace(address('queues'))).map(button),
      }),
      holdUpBanner(queue),
      limitsCard(queue),
      queue.groups && groupsCard(queue.groups),
      drawItems(jobs, page, view),
    ],
  };
}
