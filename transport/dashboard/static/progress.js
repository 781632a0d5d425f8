// @ts-check
// Says where a job stands, why it is not running, and how its attempts went.

import { h } from './dom.js';
import { count, duration, number, when } from './format.js';
import { badge, banner, card, code, lines, link, muted, table, text } from './parts.js';
import { refOf } from './refs.js';

/**
 * @typedef {import('./dom.js').Child} Child
 * @typedef {import('./parts.js').Tone} Tone
 * @typedef {{wid: string, started_at: string, duration_ms: number, error?: string}} Attempt
 * @typedef {{jid?: string, wid?: string, address?: string, node?: string, fence: number}} Holder
 *
 * @typedef {object} Story the answer of /v1/jids/{jid}
 * @property {string} key
 * @property {string} jid
 * @property {string} ref
 * @property {string} queue
 * @property {string} jobtype
 * @property {string} [wrapped]
 * @property {string} state
 * @property {string} [reason] why it ended
 * @property {string} [at]
 * @property {Attempt[]} attempts
 * @property {string} [waiting_for]
 * @property {string} [until]
 * @property {number} [ahead]
 * @property {string} [group]
 * @property {string} [lock]
 * @property {Holder[]} [holders]
 * @property {boolean} [cancelling]
 * @property {number} [others]
 */

/** @type {Record<string, Tone>} */
const stateTones = { working: 'info', retrying: 'warn', dead: 'bad', done: 'good', discarded: 'bad', cancelled: 'warn' };

/** @param {string} state */
export const stateBadge = (state) => badge(state, stateTones[state]);

/**
 * Rails gives all of its jobs one type, and names the real one in custom.wrapped.
 * @param {{jobtype: string, wrapped?: string}} job
 */
export const typeOf = (job) => job.wrapped || job.jobtype;

/**
 * @param {string} jid
 * @param {string} [label]
 */
export const storyLink = (jid, label = jid) => link(`jids/${refOf(jid)}`, label);

/**
 * A listing cuts a long id short, but not its ref.
 * @param {{ref: string, jobtype: string, wrapped?: string}} job
 */
export const jobLink = (job) => link(`jids/${job.ref}`, typeOf(job));

/** @param {string} queue */
export const queueLink = (queue) => link(`queues/${refOf(queue)}`, queue);

/**
 * What holds up a queue or a group, by its waiting_for.
 * @type {Record<string, {label: string, tone: Tone, cause: string}>}
 */
export const holdUps = {
  pause: { label: 'paused', tone: 'warn', cause: 'It accepts jobs, but hands out none until it is resumed.' },
  worker: { label: 'no workers', tone: 'bad', cause: 'No worker fetches from it.' },
  throttle: { label: 'throttled', tone: 'warn', cause: 'As many of its jobs run as its limits allow.' },
  rate: { label: 'rate limited', tone: 'warn', cause: 'It hands out jobs as fast as its rate allows.' },
  lock: { label: 'blocked', tone: 'warn', cause: 'Its jobs wait for locks that others hold.' },
};

/** @param {string | undefined} reason */
export function holdUpBadge(reason) {
  const holdUp = holdUps[reason ?? ''];
  return holdUp ? badge(holdUp.label, holdUp.tone) : badge(reason ?? 'active', reason ? 'warn' : 'good');
}

/** @param {Holder} holder */
function holderOf({ jid, wid, address, node, fence }) {
  if (jid) return ['job ', storyLink(jid), wid && [' on worker ', code(wid)]];
  return address ? ['the client at ', code(address), node && [' through ', text(node)]] : `the client with fence ${fence}`;
}

/** @param {Story} story */
function lockCause({ lock = '', holders = [] }) {
  const names = holders.map((holder, i) => [i > 0 && ', ', holderOf(holder)]);
  return ['It needs ', link(`locks/${refOf(lock)}`, lock), names.length > 0 && [', which is held by ', names], '.'];
}

/** @param {Story} story */
const place = ({ queue, group }) => [group ? ['group ', code(group), ' of queue '] : 'queue ', queueLink(queue)];

/** @param {Story} story */
function ahead({ ahead: jobs }) {
  if (jobs === undefined) return undefined;
  return jobs ? ` ${count(jobs, 'job is', 'jobs are')} ahead of it.` : ' It is next.';
}

/** @type {Record<string, (story: Story) => [Tone, string, Child]>} */
const waits = {
  time: (story) => ['info', 'Waiting for its time.', ['It is due ', when(story.until ?? story.at), '.']],
  turn: (story) => ['info', 'Waiting for its turn.', ['It is in ', place(story), '.']],
  worker: (story) => ['bad', 'Waiting for a worker.', ['Nobody fetches from queue ', queueLink(story.queue), '.']],
  pause: (story) => ['warn', 'Waiting for its queue to be resumed.', ['Queue ', queueLink(story.queue), ' is paused.']],
  throttle: (story) => ['warn', 'Waiting for a free slot.', ['As many jobs run as ', place(story), ' allows.']],
  rate: (story) => ['warn', 'Waiting for a rate limit.', ['The next job of ', place(story), ' may start ', when(story.until) ?? 'soon', '.']],
  lock: (story) => ['warn', 'Waiting for a lock.', lockCause(story)],
};

/**
 * Why the job is not running, if it has yet to.
 * @param {Story} story
 */
export function waitBanner(story) {
  if (story.cancelling) return banner('warn', 'Cancelled while it runs.', 'If it fails, it will not be retried.');
  const wait = waits[story.waiting_for ?? '']?.(story);
  return wait && banner(wait[0], wait[1], [wait[2], ahead(story)]);
}

/** @param {Story} story */
export function attemptsCard({ attempts, state }) {
  if (!attempts.length) return undefined;
  /** @param {Attempt} attempt */
  const outcome = (attempt) => {
    if (attempt.error) return h('div', { class: 'error' }, text(attempt.error));
    if (attempt === attempts.at(-1) && state === 'working') return badge('running', 'info');
    return attempt === attempts.at(-1) && state === 'done' ? badge('succeeded', 'good') : muted('no report');
  };
  /** @type {import('./parts.js').Column<Attempt>[]} */
  const columns = [
    { title: 'Started', cell: (attempt) => when(attempt.started_at) },
    { title: 'Worker', cell: ({ wid }) => (wid ? lines(link('workers', wid, { prefix: wid })) : muted('unnamed')) },
    { title: 'Duration', kind: 'number', cell: (attempt) => duration(attempt.duration_ms) },
    { title: 'Outcome', kind: 'wide', cell: outcome },
  ];
  return card('Attempts', table(columns, attempts, (_, i) => i), muted(number(attempts.length)));
}
