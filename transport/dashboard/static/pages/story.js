// @ts-check
// One job by its id alone, wherever it is, and also after it has ended.

import { button } from '../actions.js';
import { get, post } from '../api.js';
import { count } from '../format.js';
import { banner, heading, link, text } from '../parts.js';
import { stateBadge, typeOf, waitBanner } from '../progress.js';
import { jobCards } from './job.js';

/**
 * @typedef {import('../actions.js').Action} Action
 * @typedef {import('../progress.js').Story} Story
 * @typedef {{jid: string, ref: string, jobtype: string, wrapped?: string}} Job
 */

/**
 * What the job's "at" means in each state.
 * @type {Record<string, string>}
 */
const times = { scheduled: 'Due', retrying: 'Next try', dead: 'Died', done: 'Ended', discarded: 'Ended', cancelled: 'Ended' };

/** @type {Record<string, string>} */
const requeueLabels = { scheduled: 'Enqueue', retrying: 'Retry', dead: 'Retry', working: 'Requeue' };
const cancellable = ['scheduled', 'enqueued', 'working', 'retrying'];

/**
 * @param {Job} job
 * @param {string} state
 * @returns {Action}
 */
export function requeue(job, state) {
  const consequence = 'It goes back to its queue now. If its worker is still at it, the job runs twice.';
  return {
    label: requeueLabels[state],
    needs: 'POST jids/*/requeue',
    ask: state === 'working' ? { title: 'Take this job from its worker?', subject: `${typeOf(job)} ${job.jid}`, consequence } : undefined,
    run: () => post(`jids/${job.ref}/requeue`).then(() => 'Enqueued the job.'),
  };
}

/**
 * @param {Job} job
 * @param {string} state
 * @returns {Action}
 */
export function cancel(job, state) {
  const consequence = state === 'working' ? 'Its worker goes on. A success stands, and a failure is not retried.' : 'It will not run. This cannot be undone.';
  /** @param {Story} story */
  const report = (story) => (story.cancelling ? 'The job is still running, and will not be retried.' : 'Cancelled the job.');
  return {
    label: 'Cancel job',
    needs: 'POST jids/*/cancel',
    ask: { title: 'Cancel this job?', subject: `${typeOf(job)} ${job.jid}`, consequence },
    run: () => post(`jids/${job.ref}/cancel`).then(report),
  };
}

/** @param {Story} story */
const tools = (story) => [
  story.state in requeueLabels && button(requeue(story, story.state)),
  cancellable.includes(story.state) && !story.cancelling && button(cancel(story, story.state)),
];

/** @param {Story} story */
const namesakes = ({ jid, others = 0 }) =>
  others > 0 && banner('info', `${count(others, 'other job has', 'other jobs have')} the same id.`, link('find', 'Look for them', { q: jid, all: 1 }));

/**
 * @param {string} ref
 * @returns {import('../main.js').Page}
 */
export const storyPage = (ref) => ({
  title: 'Job',
  gone: { title: 'No job has this id', hint: 'It was never pushed, or it ended longer ago than the history reaches.' },
  load: (view) => get(`jids/${ref}`, {}, view.signal),
  /** @param {Story} story */
  draw: (story) => [
    heading({ title: [text(typeOf(story)), ' ', stateBadge(story.state)], tools: tools(story) }),
    waitBanner(story),
    namesakes(story),
    jobCards(story, times[story.state], story),
  ],
});
