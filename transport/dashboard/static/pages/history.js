// @ts-check
// The jobs that have ended.

import { post } from '../api.js';
import { count, when } from '../format.js';
import { listing } from '../listing.js';
import { code, lines, muted, text } from '../parts.js';
import { stateBadge } from '../progress.js';
import { jobColumn, jobListing, queueColumn } from './job.js';

/** @typedef {{jid: string, state: string, reason: string, at: string, failure?: {errtype: string, message: string}}} EndedJob */

/** @type {import('../parts.js').Column<EndedJob>[]} */
const columns = [
  { ...jobColumn('history'), kind: 'wide' },
  { title: 'ID', cell: (job) => lines(code(job.jid)) },
  queueColumn(),
  { title: 'State', cell: ({ state, reason }) => lines(stateBadge(state), state === 'discarded' && reason) },
  { title: 'Last error', kind: 'wide', cell: ({ failure }) => (failure ? lines(text(failure.errtype), text(failure.message)) : muted('none')) },
  { title: 'Ended', cell: (job) => when(job.at) },
];

/**
 * @param {number} total
 * @returns {import('../actions.js').Action}
 */
const clearing = (total) => ({
  label: 'Clear history',
  needs: 'POST jobs/history/delete',
  ask: { title: `Forget all that have ended, now ${count(total, 'job')}?`, consequence: 'They can no longer be found by their ids.' },
  run: () => post('jobs/history/delete', { all: true }).then(({ changed }) => `Forgot ${count(changed, 'job')}.`),
});

export const historyPage = () => listing({
  ...jobListing('history'),
  title: 'History',
  about: 'Jobs that have ended, the latest first. The Memory page says how many are kept, and whether with their arguments.',
  filter: { param: 'state', choices: { done: 'Done', discarded: 'Discarded', cancelled: 'Cancelled' } },
  columns,
  rowActions: undefined,
  pickedActions: undefined,
  allActions: ({ query }, total) => (Object.keys(query).length ? [] : [clearing(total)]),
  empty: { title: 'No job has ended', hint: 'A job shows here once it is done, discarded or cancelled.' },
});
