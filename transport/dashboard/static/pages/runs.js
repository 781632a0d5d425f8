// @ts-check
// One cron entry and its latest runs, and what the list of entries shares with that page.

import { button, removal } from '../actions.js';
import { get, post } from '../api.js';
import { h } from '../dom.js';
import { cronEditor } from '../editors/cron.js';
import { count, duration, exactly, number, when } from '../format.js';
import { mayFireRules } from '../identity.js';
import { badge, banner, card, code, empty, facts, heading, lines, link, muted, note, table, text } from '../parts.js';
import { storyLink } from '../progress.js';

/**
 * @typedef {import('../actions.js').Action} Action
 *
 * @typedef {object} CronProgress
 * @property {boolean} paused
 * @property {number} running
 * @property {number} queued
 * @property {string} [next_at]
 * @property {string} [last_outcome]
 * @property {string} [last_error]
 * @property {string} [last_success_at]
 * @property {number} failed_in_a_row
 * @property {string} [note]
 *
 * @typedef {import('../editors/cron.js').CronSettings & CronProgress} CronEntry
 *
 * @typedef {object} Run
 * @property {string} at
 * @property {string} outcome
 * @property {string} [id]
 * @property {boolean} [manual]
 * @property {number} attempts
 * @property {string} [started_at]
 * @property {number} duration_ms
 * @property {boolean} [retrying]
 * @property {string} [error]
 * @property {string} [output]
 */

/** @type {Record<string, import('../parts.js').Tone>} */
const tones = { succeeded: 'good', failed: 'bad', running: 'info', skipped: 'warn' };

/** @type {Record<string, string>} */
const started = {
  skipped: 'Skipped the run.',
  queued: 'Queued a run. It starts when the one before has ended.',
  failed: 'The run failed.',
};

/** @type {Record<string, string>} */
const overlaps = { skip: 'the next is skipped', queue: 'the next waits for it' };

/**
 * How the entry's runs have gone of late.
 * @param {CronEntry} entry
 */
export function health({ last_outcome: outcome, failed_in_a_row: failures, running }) {
  if (failures > 1) return badge(`failed ${number(failures)} in a row`, 'bad');
  if (outcome) return badge(outcome, tones[outcome]);
  return running > 0 ? badge('running', 'info') : undefined;
}

/** @param {CronEntry} entry */
export const nextRun = (entry) => (entry.paused ? badge('paused', 'warn') : when(entry.next_at) ?? muted('none planned'));

/**
 * @param {CronEntry} entry
 * @returns {Action[]}
 */
export function cronActions(entry) {
  if (entry.rule && !mayFireRules()) return [];
  const path = `cron/${entry.ref}`;
  /** @param {Run} run */
  const report = (run) => [started[run.outcome] ?? 'Started a run.', run.error].filter(Boolean).join(' ');
  return [
    { label: 'Run now', needs: `POST ${path}/run`, run: () => post(`${path}/run`).then(report) },
    entry.paused
      ? { label: 'Resume', needs: `POST ${path}/resume`, run: () => post(`${path}/resume`).then(() => 'Resumed the entry.') }
      : { label: 'Pause', needs: `POST ${path}/pause`, run: () => post(`${path}/pause`).then(() => 'Paused the entry. What it has started goes on.') },
    cronEditor(entry),
    removal('cron entry', path, entry.name, 'It will not run again. What it has started goes on.'),
  ];
}

/**
 * @param {string} ref
 * @returns {import('../main.js').Page}
 */
export const runsPage = (ref) => ({
  title: 'Cron entry',
  gone: { title: 'There is no such entry', hint: link('cron', 'Back to the entries') },
  load: (view) => Promise.all([get(`cron/${ref}`, {}, view.signal), get(`cron/${ref}/runs`, {}, view.signal)]),
  /** @param {[CronEntry, {items: Run[]}]} loaded */
  draw: ([entry, { items: runs }]) => [
    heading({ title: [text(entry.name), ' ', health(entry)], parent: ['cron', 'Cron'], tools: cronActions(entry).map(button) }),
    entry.failed_in_a_row > 0 && banner('bad', 'The last run failed:', text(entry.last_error)),
    entryCard(entry),
    card('Latest runs', runs.length ? table(runColumns(entry), runs, (run) => `${run.at} ${run.id}`) : empty({ title: 'No run is on record' })),
  ],
});

/** @param {CronEntry} entry */
function entryCard(entry) {
  const { job, rule = '', retries, backoff } = entry;
  return card('Entry', facts([
    ['Schedule', [code(entry.schedule), muted(' · ', text(entry.time_zone))]],
    ['Pushes', job && [text(job.jobtype), muted(' to '), text(job.queue), ' ', code(JSON.stringify(job.args ?? []))]],
    ['Fires', rule && link('rules', rule, { prefix: rule })],
    ['Next run', entry.next_at ? exactly(entry.next_at) : nextRun(entry)],
    ['Last success', exactly(entry.last_success_at) ?? muted('none on record')],
    ['Under way', entry.running > 0 && [count(entry.running, 'run'), entry.queued > 0 && muted(` · ${number(entry.queued)} queued`)]],
    ['During a run', overlaps[entry.overlap ?? '']],
    ['Retries', retries && [number(retries), backoff && muted(` · the first after ${backoff}`)]],
    ['Timeout', entry.timeout],
    ['Note', entry.note && text(entry.note)],
  ]));
}

/**
 * @param {CronEntry} entry
 * @returns {import('../parts.js').Column<Run>[]}
 */
function runColumns(entry) {
  /** @param {string} id */
  const origin = (id) => (entry.job ? storyLink(id) : link('schedules', id, { prefix: id }));
  return [
    { title: 'Due', cell: (run) => lines(when(run.at), run.manual && 'on request') },
    { title: 'Outcome', cell: (run) => lines(badge(run.outcome, tones[run.outcome]), run.retrying && 'will be retried') },
    { title: 'Attempts', kind: 'number', cell: (run) => number(run.attempts) },
    { title: 'Duration', kind: 'number', cell: (run) => (run.started_at ? duration(run.duration_ms) : muted('–')) },
    {
      title: 'Run',
      kind: 'wide',
      cell: ({ id, error, output }) => [id && lines(origin(id)), error && h('div', { class: 'error' }, text(error)), output && note(code(output))],
    },
  ];
}
