// The worker processes, and the jobs that they hold.

import { post } from '../api.js';
import { bytes, count, duration, number, when } from '../format.js';
import { listing } from '../listing.js';
import { badge, code, lines, link, muted, note, text } from '../parts.js';
import { queueColumn } from './job.js';

const signals = [
  { label: 'Quiet', route: 'quiet', from: ['running'], consequence: 'A quiet worker finishes its jobs and fetches no more. Only a restart undoes this.' },
  { label: 'Terminate', route: 'terminate', from: ['running', 'quiet'], consequence: 'A terminated worker exits. Jobs that it cannot finish in time fail and are retried.' },
];

/** The action that sends a signal to one worker or, without one, to all. */
function send({ label, route, consequence }, worker) {
  return {
    label: worker ? label : `${label} all`,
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

export const busyPage = (wid) => listing({
  title: wid ? 'Jobs of one worker' : 'Busy',
  parent: wid && ['workers', 'Workers'],
  about: 'Jobs that workers hold. One whose reservation runs out counts as failed.',
  source: 'reservations',
  query: { wid },
  key: ({ job }) => `${job.key} ${job.jid}`,
  columns: [
    { title: 'Job', kind: 'wide', cell: ({ job }) => [lines(text(job.jobtype)), note(code(job.args_text))] },
    { title: 'ID', cell: ({ job }) => lines(code(job.jid)) },
    queueColumn((held) => held.job),
    { title: 'Worker', cell: (held) => (held.wid ? lines(link('workers', held.wid, { prefix: held.wid })) : muted('unnamed')) },
    { title: 'Started', cell: (held) => when(held.reserved_at) },
    { title: 'Time left', kind: 'number', cell: (held) => duration(held.remaining_ms) },
  ],
  empty: { title: 'No job is running', hint: 'A job shows here from when a worker fetches it until the worker reports how it went.' },
});
