// The worker processes, and the jobs that they hold.

import { post } from '../api.js';
import { bytes, count, duration, number, when } from '../format.js';
import { listing } from '../listing.js';
import { badge, code, lines, link, muted, note, text } from '../parts.js';
import { jobLink, queueLink } from '../progress.js';
import { refOf } from '../refs.js';
import { queueColumn } from './job.js';
import { cancel, requeue } from './story.js';

const signals = [
  { label: 'Quiet', route: 'quiet', from: ['running'], consequence: 'A quiet worker finishes its jobs and fetches no more. Only a restart undoes this.' },
  { label: 'Terminate', route: 'terminate', from: ['running', 'quiet'], consequence: 'A terminated worker exits. Jobs that it cannot finish in time fail and are retried.' },
];

/** The action that sends a signal to one worker or, without one, to all. */
function send({ label, route, consequence }, worker) {
  return {
    label: worker ? label : `${label} all`,
    needs: `POST workers/${worker ? '*/' : ''}${route}`,
    ask: { title: `${label} ${worker ? 'this worker' : 'all workers'}?`, subject: worker && `${worker.hostname} ${worker.wid}`, consequence },
    run: async () => {
      const { changed } = await post(worker ? `workers/${worker.ref}/${route}` : `workers/${route}`);
      return `${count(changed, 'worker')} will hear of it with the next heartbeat.`;
    },
  };
}

const tones = { running: 'good', quiet: 'warn', terminating: 'bad' };

export const workersPage = () => listing({
  title: 'Workers',
  about: 'Processes that fetch jobs, through any node.',
  source: 'workers',
  search: { param: 'prefix', hint: 'Worker id starts with…' },
  columns: [
    { title: 'Worker', kind: 'wide', cell: (w) => lines([text(w.hostname), muted(` · pid ${w.pid}`)], code(w.wid)) },
    { title: 'Queues', cell: (w) => (w.queues?.length ? lines(w.queues.map((queue, i) => [i > 0 && ', ', queueLink(queue)])) : muted(w.queues ? 'none' : 'unknown')) },
    { title: 'Labels', cell: (w) => lines(w.labels.map((label) => [badge(label), ' '])) },
    { title: 'State', cell: (w) => badge(w.state, tones[w.state]) },
    { title: 'Busy', kind: 'number', cell: (w) => (w.busy ? link(`busy/${w.ref}`, count(w.busy, 'job')) : muted('idle')) },
    { title: 'Memory', kind: 'number', cell: (w) => (w.rss_kib ? bytes(w.rss_kib * 1024) : muted('–')) },
    { title: 'Conns', kind: 'number', cell: (w) => number(w.connections) },
    { title: 'Started', cell: (w) => when(w.started_at) },
    { title: 'Heartbeat', cell: (w) => when(w.beat_at) },
  ],
  rowActions: (worker) => signals.filter(({ from }) => from.includes(worker.state)).map((signal) => send(signal, worker)),
  allActions: (view) => (view.query.prefix ? [] : signals.map((signal) => send(signal))),
  empty: { title: 'No workers', hint: 'A Faktory worker shows here from its first connection until its heartbeats stop.' },
});

const requeueAll = (ref) => ({
  label: 'Requeue all',
  needs: `POST workers/${ref}/requeue`,
  ask: () => post(`workers/${ref}/requeue`, { dry_run: true }).then(({ changed }) => ({
    title: `Take all that this worker holds, now ${count(changed, 'job')}?`,
    consequence: 'They go back to their queues now. If the worker is still at them, they run twice.',
  })),
  run: () => post(`workers/${ref}/requeue`).then(({ changed }) => `Enqueued ${count(changed, 'job')}.`),
});

// A worker that has died is no longer listed, so its jobs are reached from here.
const holder = ({ wid }) => (wid ? lines(link('workers', wid, { prefix: wid }), link(`busy/${refOf(wid)}`, 'all its jobs')) : muted('unnamed'));

export const busyPage = (wid) => listing({
  title: wid ? 'Jobs of one worker' : 'Busy',
  parent: wid && ['workers', 'Workers'],
  about: 'Jobs that workers hold. One whose reservation runs out counts as failed.',
  source: 'reservations',
  query: { wid },
  search: { param: 'q', hint: 'Search types, arguments, errors and ids' },
  key: ({ job }) => `${job.key} ${job.jid}`,
  columns: [
    { title: 'Job', kind: 'wide', cell: ({ job }) => [lines(jobLink(job)), note(code(job.args_text))] },
    { title: 'ID', cell: ({ job }) => lines(code(job.jid)) },
    queueColumn((held) => held.job),
    { title: 'Worker', cell: holder },
    { title: 'Started', cell: (held) => when(held.reserved_at) },
    { title: 'Time left', kind: 'number', cell: (held) => duration(held.remaining_ms) },
  ],
  rowActions: ({ job }) => [requeue(job, 'working'), cancel(job, 'working')],
  allActions: (view) => (wid && !view.query.q ? [requeueAll(wid)] : []),
  empty: { title: 'No job is running', hint: 'A job shows here from when a worker fetches it until the worker reports how it went.' },
});
