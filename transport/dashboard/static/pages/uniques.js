// @ts-check
// The locks that shut out the duplicates of unique jobs.

import { remove } from '../api.js';
import { duration } from '../format.js';
import { listing } from '../listing.js';
import { code, lines, muted, text } from '../parts.js';
import { storyLink } from '../progress.js';

/** @typedef {{id: string, jid?: string, queue?: string, jobtype?: string, remaining_ms: number}} UniqueLock */

/** @type {import('../parts.js').Column<UniqueLock>[]} */
const columns = [
  { title: 'Job', kind: 'wide', cell: ({ jid, jobtype }) => (jid ? lines(storyLink(jid, jobtype), code(jid)) : muted('not on record')) },
  { title: 'Queue', cell: (lock) => lines(text(lock.queue)) },
  { title: 'Lock', cell: (lock) => lines(code(lock.id)) },
  { title: 'Time left', kind: 'number', cell: (lock) => duration(lock.remaining_ms) },
];

/**
 * @param {UniqueLock} lock
 * @returns {import('../actions.js').Action}
 */
const release = ({ id, jid, jobtype }) => ({
  label: 'Release',
  needs: `DELETE uniques/${id}`,
  ask: { title: 'Release this uniqueness lock?', subject: jid ? `${jobtype} ${jid}` : id, consequence: 'The job stays, and a duplicate of it can be pushed.' },
  run: () => remove(`uniques/${id}`).then(() => 'Released the lock.'),
});

export const uniquesPage = () => listing({
  title: 'Unique',
  about: 'While a job holds one of these locks, a job with the same type, queue and arguments is refused.',
  source: 'uniques',
  key: (lock) => lock.id,
  search: { param: 'q', hint: 'Search types, queues and ids' },
  columns,
  rowActions: (lock) => [release(lock)],
  empty: { title: 'No job is unique', hint: 'A job asks to be unique, for so many seconds, when it is pushed:', example: '"custom": {"unique_for": 600}' },
});
