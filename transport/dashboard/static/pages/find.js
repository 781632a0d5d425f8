// @ts-check
// What the search box of every page finds: the job with that id, or else whatever shows that text.

import { ApiError, get } from '../api.js';
import { h } from '../dom.js';
import { address, card, code, empty, heading, lines, link, muted, table, text } from '../parts.js';
import { jobLink } from '../progress.js';
import { refOf } from '../refs.js';

/**
 * @typedef {import('../dom.js').Child} Child
 * @typedef {import('../main.js').View} View
 * @typedef {{jid: string, ref: string, jobtype: string, wrapped?: string, args_text: string, failure?: {errtype: string, message: string}}} Job
 * @typedef {{name?: string, key?: string, id?: string, wid?: string, bid?: string, jobtype?: string}} Named
 * @typedef {{title: string, path: string, source: string}} Place path is the dashboard's, and source the API's
 * @typedef {{place: Place, items: Job[], next_cursor?: string}} JobMatches
 * @typedef {{jobs: JobMatches[], names: {title: string, path: string, items: Named[]}[], skippedQueues: boolean}} Results
 */

const shownMatches = 5;
const searchedQueues = 20;
const listedAtOnce = 1000;

/** @type {Place[]} */
const sets = ['Retries', 'Dead', 'Scheduled', 'History'].map((title) => ({ title, path: title.toLowerCase(), source: `jobs/${title.toLowerCase()}` }));

/** The listings that are searched by the start of a name. Each has the same path in the dashboard and the API. */
const listings = ['Queues', 'Workers', 'Batches', 'Locks', 'Keys', 'Counters', 'Lists', 'Schedules', 'Rules', 'Cron'];

/**
 * @param {string} jid
 * @param {AbortSignal} signal
 */
const isJob = (jid, signal) =>
  get(`jids/${refOf(jid)}`, {}, signal).then(() => true, (error) => (error instanceof ApiError && error.status === 404 ? false : Promise.reject(error)));

/**
 * @param {string} q
 * @param {AbortSignal} signal
 * @returns {Promise<JobMatches>}
 */
async function searchBusy(q, signal) {
  const place = { title: 'Busy', path: 'busy', source: 'reservations' };
  /** @type {{items: {job: Job}[], next_cursor?: string}} */
  const page = await get(place.source, { q, limit: shownMatches }, signal);
  return { ...page, place, items: page.items.map(({ job }) => job) };
}

/**
 * @param {string} q
 * @param {AbortSignal} signal
 * @returns {Promise<Results>}
 */
async function search(q, signal) {
  /** @type {{items: {name: string, ref: string, size: number}[], next_cursor?: string}} */
  const queues = await get('queues', { limit: listedAtOnce }, signal);
  const filled = queues.items.filter(({ size }) => size > 0);
  const places = filled.slice(0, searchedQueues).map(({ name, ref }) => ({ title: `Queue ${name}`, path: `queues/${ref}`, source: `queues/${ref}/jobs` }));
  /** @param {Place} place */
  const jobsIn = async (place) => ({ place, ...(await get(place.source, { q, limit: shownMatches }, signal)) });
  /** @param {string} title */
  const namesIn = async (title) => ({ title, path: title.toLowerCase(), ...(await get(title.toLowerCase(), { prefix: q, limit: shownMatches }, signal)) });
  const [jobs, names] = await Promise.all([
    Promise.all([searchBusy(q, signal), ...[...places, ...sets].map(jobsIn)]),
    Promise.all(listings.map(namesIn)),
  ]);
  return { jobs, names, skippedQueues: filled.length > searchedQueues || Boolean(queues.next_cursor) };
}

/** @type {import('../parts.js').Column<Job>[]} */
const jobColumns = [
  { title: 'Job', kind: 'wide', cell: (job) => lines(jobLink(job), code(job.args_text)) },
  { title: 'Error', kind: 'wide', cell: ({ failure }) => (failure ? lines(text(failure.errtype), text(failure.message)) : muted('none')) },
  { title: 'ID', cell: (job) => lines(code(job.jid)) },
];

/**
 * @param {Results} results
 * @param {string} q
 * @returns {Child}
 */
function drawResults({ jobs, names, skippedQueues }, q) {
  const jobCards = jobs.filter(({ items }) => items.length).map(({ place, items }) =>
    card(place.title, table(jobColumns, items, (_, i) => i), link(place.path, 'All matches', { q })));
  const named = names.flatMap(({ title, path, items }) =>
    items.map((item) => ({ title, path, name: item.name ?? item.key ?? item.id ?? item.wid ?? item.bid ?? '' })));
  /** @type {import('../parts.js').Column<(typeof named)[number]>[]} */
  const nameColumns = [
    { title: 'Name', kind: 'wide', cell: ({ path, name }) => lines(link(path, name, { prefix: name })) },
    { title: 'Among', cell: ({ title }) => title },
  ];
  // One request scans only so far, and "nothing" must not be said of what was not searched.
  const unfinished = jobs.filter(({ items, next_cursor: more }) => more && !items.length).map(({ place }) => link(place.path, place.title, { q }));
  if (skippedQueues) unfinished.push(link('queues', 'the other queues'));
  const nothing = { title: unfinished.length ? 'Nothing so far' : 'Nothing matches', hint: 'A job that has ended is found for as long as the history keeps it.' };
  return [
    jobCards,
    named.length > 0 && card('Names', table(nameColumns, named, (_, i) => i)),
    !jobCards.length && !named.length && h('section', { class: 'card' }, empty(nothing)),
    unfinished.length > 0 && h('p', {}, 'Not searched to the end. Look further in ', unfinished.map((place, i) => [i > 0 && ', ', place]), '.'),
  ];
}

/** @returns {import('../main.js').Page} */
export const findPage = () => ({
  title: 'Search',
  still: true,
  load: async ({ query: { q, all }, signal }) => {
    if (!q) return { jobs: [], names: [] };
    if (all || !(await isJob(q, signal))) return search(q, signal);
    location.replace(address(`jids/${refOf(q)}`));
    return undefined;
  },
  draw: (results, { query: { q = '' } }) => [heading({ title: 'Search', about: code(q) }), drawResults(results, q)],
});
