// @ts-check
// The retried and the dead jobs, grouped by their error.

import { actionColumn } from '../actions.js';
import { get } from '../api.js';
import { h } from '../dom.js';
import { count, number, when } from '../format.js';
import { card, empty, heading, lines, link, muted, note, table, text } from '../parts.js';
import { jobActions, sets } from './job.js';

/**
 * @typedef {{error: string, errtype: string, message: string, count: number, jobtypes: string[], first_at: string, last_at: string}} Group
 * @typedef {{items: Group[], total: number}} Groups
 * @typedef {'retries' | 'dead'} FailedSet
 */

/** @type {FailedSet[]} */
const failedSets = ['retries', 'dead'];
const shownGroups = 25;

/**
 * @param {FailedSet} set
 * @returns {import('../parts.js').Column<Group>[]}
 */
const columns = (set) => [
  { title: 'Error', kind: 'wide', cell: (group) => [lines(link(set, group.errtype || group.error, { error: group.error })), note(text(group.message))] },
  { title: 'Job types', cell: (group) => group.jobtypes.map((name) => lines(text(name))) },
  { title: 'Jobs', kind: 'number', cell: (group) => number(group.count) },
  { title: 'Latest', cell: (group) => lines(when(group.last_at), ['first ', when(group.first_at)]) },
  { ...actionColumn(/** @param {Group} group */ ({ error }) => jobActions(set, { error }, { what: 'all with this error', subject: error })), kind: 'tools' },
];

/**
 * @param {FailedSet} set
 * @param {Groups} groups
 */
function groupsCard(set, { items, total }) {
  const tally = items.length < total ? `the largest ${number(items.length)} of ${count(total, 'group')}` : count(total, 'group');
  return card(sets[set].title, table(columns(set), items, (group) => group.error), muted(tally));
}

/** @returns {import('../main.js').Page} */
export const errorsPage = () => ({
  title: 'Errors',
  load: (view) => Promise.all(failedSets.map((set) => get('errors', { set, limit: shownGroups }, view.signal))),
  /** @param {Groups[]} loaded */
  draw: (loaded) => [
    heading({ title: 'Errors', about: 'Failed jobs by error, the largest group first. Messages that differ only in numbers and ids are one.' }),
    loaded.map((groups, i) => groups.items.length > 0 && groupsCard(failedSets[i], groups)),
    loaded.every((groups) => !groups.items.length) && h('section', { class: 'card' }, empty({ title: 'Nothing is failing', hint: 'No failed job waits for a retry, or is dead.' })),
  ],
});
