// @ts-check
// What the node's memory is used for, and when the cluster deletes things by itself.

import { button, perform } from '../actions.js';
import { get, put } from '../api.js';
import { h } from '../dom.js';
import { historyEditor } from '../editors/history.js';
import { bytes, duration, number } from '../format.js';
import { may } from '../identity.js';
import { card, facts, heading, meter, muted, table } from '../parts.js';

/**
 * @typedef {{kind: string, count: number, bytes: number}} Kind
 * @typedef {{heap_bytes: number, budget_bytes: number, kinds: Kind[]}} Memory
 * @typedef {Record<string, number> & import('../editors/history.js').HistoryLimits} Retention
 */

const retentions = [
  { field: 'idle_counters_ms', label: 'Idle counters', otherwise: 'never', since: 'last changed' },
  { field: 'finished_batches_ms', label: 'Finished batches', otherwise: 'when any batch expires', since: 'finished' },
];

/** @returns {import('../main.js').Page} */
export const memoryPage = () => ({
  title: 'Memory',
  // The memory needs no quorum, and is worth showing without one.
  load: (view) => Promise.all([get('memory', {}, view.signal), get('retention', {}, view.signal).catch(() => undefined)]),
  draw: ([memory, retention]) => [
    heading({ title: 'Memory', about: 'Every node holds the same state. The sizes by kind are estimates.' }),
    usageCard(memory),
    retention && [historyCard(retention), retentionCard(retention)],
  ],
});

/** @param {Memory} memory */
function usageCard({ heap_bytes: heap, budget_bytes: budget, kinds }) {
  const total = kinds.reduce((sum, kind) => sum + kind.bytes, 0);
  /** @type {import('../parts.js').Column<Kind>[]} */
  const columns = [
    { title: 'Kind', kind: 'wide', cell: (row) => row.kind },
    { title: 'Count', kind: 'number', cell: (row) => number(row.count) },
    { title: 'Size', kind: 'number', cell: (row) => bytes(row.bytes) },
    { title: 'Share', cell: (row) => meter(row.bytes, total) },
  ];
  const limit = budget ? `of a budget of ${bytes(budget)}` : 'and has no budget';
  return card('By kind of state', table(columns, kinds, (row) => row.kind), muted(`This node holds ${bytes(heap)} ${limit}`));
}

/** @param {Retention} retention */
function historyCard(retention) {
  const { history_jobs: jobs, history_bytes: size, history_ms: ms, history_args: args } = retention;
  return card('History of ended jobs', facts([
    ['Keeps', jobs && size && ms ? `the latest ${number(jobs)}, within ${bytes(size)} and ${duration(ms)}` : muted('nothing')],
    ['Arguments', args ? 'kept' : 'purged when a job ends'],
  ]), button(historyEditor(retention)));
}

/** @param {Retention} retention */
function retentionCard(retention) {
  return card('Deleted automatically', facts(retentions.map((row) => [
    row.label,
    [retention[row.field] ? `after ${duration(retention[row.field])}` : muted(row.otherwise), may('PUT retention') && retentionForm(row)],
  ])));
}

/** @param {(typeof retentions)[number]} row */
function retentionForm({ field, label, since }) {
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const form = /** @type {HTMLFormElement} */ (event.target);
    const text = String(new FormData(form).get('after')).trim();
    const consequence = `Those that ${since} more than ${text} ago go at once. This cannot be undone.`;
    perform({
      label: 'Set',
      ask: text === '0' ? undefined : { title: `Delete ${label.toLowerCase()} after ${text}?`, consequence },
      run: async () => {
        await put('retention', { [field]: text });
        form.reset();
        return 'Set the retention.';
      },
    });
  };
  // The API would take a bare number as milliseconds.
  const input = { name: 'after', type: 'text', required: true, pattern: '\\s*0\\s*|.*[a-zA-Z].*', autocomplete: 'off' };
  return h('form', { class: 'setting', 'data-key': field, onsubmit },
    h('input', { ...input, placeholder: '12h, 7d, or 0 for the default', 'aria-label': label }),
    h('button', { type: 'submit' }, 'Set'));
}
