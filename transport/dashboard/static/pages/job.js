// One job, and what the pages that list jobs have in common.

import { button } from '../actions.js';
import { get, post } from '../api.js';
import { h } from '../dom.js';
import { count, duration, exactly, number } from '../format.js';
import { address, block, card, code, facts, heading, lines, link, muted, text } from '../parts.js';
import { attemptsCard, queueLink, stateBadge, storyLink, typeOf, waitBanner } from '../progress.js';

/** A place is the dashboard's path of a set or a queue. These are the sets. */
export const sets = {
  scheduled: { title: 'Scheduled', time: 'Due', verbs: ['enqueue', 'kill', 'delete'] },
  retries: { title: 'Retries', time: 'Next try', verbs: ['retry', 'kill', 'delete'] },
  dead: { title: 'Dead', time: 'Died', verbs: ['retry', 'delete'] },
  history: { title: 'History', time: 'Ended', verbs: [] },
};

const verbs = {
  enqueue: { label: 'Enqueue', route: 'retry', done: 'Enqueued', consequence: 'They go to their queues now, ahead of their time.' },
  retry: { label: 'Retry', route: 'retry', done: 'Enqueued', consequence: 'They go to their queues now.' },
  kill: { label: 'Kill', route: 'kill', done: 'Killed', destroys: true, consequence: 'A killed job moves to the dead set, and runs only if it is retried from there.' },
  delete: { label: 'Delete', route: 'delete', done: 'Deleted', destroys: true, consequence: 'A deleted job is gone for good.' },
};

/** The API's path of the jobs in a place. */
export const sourceOf = (place) => (sets[place] ? `jobs/${place}` : `${place}/jobs`);

/**
 * What can be done to some jobs of a place. Anything that reaches beyond given keys asks first, and says how many it would touch.
 * @param {string} place
 * @param {{keys?: string[], q?: string, jobtype?: string, error?: string, all?: boolean}} selection
 * @param {{what: string, suffix?: string, subject?: string, after?: () => void}} wording
 * @returns {import('../actions.js').Action[]}
 */
export function jobActions(place, selection, { what, suffix = '', subject, after }) {
  return (sets[place]?.verbs ?? ['delete']).map((name) => {
    const { label, route, done, destroys, consequence } = verbs[name];
    const path = `${sourceOf(place)}/${route}`;
    const question = (scope) => ({ title: `${label} ${scope}?`, subject, consequence });
    const counted = () => post(path, { ...selection, dry_run: true }).then(({ changed }) => question(`${what}, now ${count(changed, 'job')}`));
    return {
      label: label + suffix,
      needs: `POST ${path}`,
      ask: selection.keys ? destroys && question(what) : counted,
      run: async () => {
        const { changed } = await post(path, selection);
        after?.();
        return changed ? `${done} ${count(changed, 'job')}.` : 'Nothing changed: no such job is here any more.';
      },
    };
  });
}

const actionsOn = (place, job, after) =>
  jobActions(place, { keys: [job.key] }, { what: 'this job', subject: `${typeOf(job)} ${job.jid}`, after });

/** The parts of a listing that are the same for every place. */
export const jobListing = (place) => ({
  source: sourceOf(place),
  key: (job) => job.key,
  search: { param: 'q', hint: 'Search types, arguments, errors and ids' },
  scopes: { jobtype: 'type', error: 'error' },
  rowActions: (job) => actionsOn(place, job),
  pickedActions: (keys) => jobActions(place, { keys }, { what: count(keys.length, 'selected job'), suffix: ' selected' }),
  allActions: ({ query: { q, jobtype, error } }) => {
    if (!sets[place]) return [];
    const subject = [q, jobtype, error].filter(Boolean).join('\n');
    if (subject) return jobActions(place, { q, jobtype, error }, { what: 'all that match, on every page', subject, suffix: ' matches' });
    return jobActions(place, { all: true }, { what: 'the whole set', suffix: ' all' });
  },
});

export const jobColumn = (place) => ({
  title: 'Job',
  kind: 'wide',
  cell: (job) => lines(link(`${place}/${job.key}`, typeOf(job)), job.args_text && code(job.args_text)),
});

export const queueColumn = (jobOf = (job) => job) => ({ title: 'Queue', cell: (item) => lines(text(jobOf(item).queue)) });

export function jobPage(place, key) {
  const parent = (job) => [place, sets[place]?.title ?? job.queue];
  const leave = () => location.replace(address(place));
  return {
    title: 'Job',
    gone: { title: 'This job is no longer here', hint: ['It has run, moved or been deleted. ', link(place, 'Back to the list')] },
    load: async (view) => {
      const job = await get(`${sourceOf(place)}/${key}`, {}, view.signal);
      const story = await get(`jids/${job.ref}`, {}, view.signal).catch((error) => (error.status === 404 ? undefined : Promise.reject(error)));
      return [job, story?.key === job.key ? story : undefined]; // two jobs may have one id
    },
    draw: ([job, story]) => [
      heading({ title: [text(typeOf(job)), story && [' ', stateBadge(story.state)]], parent: parent(job), tools: actionsOn(place, job, leave).map(button) }),
      story && waitBanner(story),
      jobCards(job, sets[place]?.time, story),
    ],
  };
}

/**
 * All that a job's page shows below its heading.
 * @param {string | undefined} time what the job's "at" means, if anything
 * @param {import('../progress.js').Story} [story]
 */
export function jobCards(job, time, story) {
  const whole = job.job ?? {};
  const purged = h('p', { class: 'aside' }, 'They were purged when the job ended. The ', link('memory', 'Memory'), ' page has the setting that keeps them.');
  return [
    card('Job', facts([
      ['ID', storyLink(job.jid)],
      ['Type', job.wrapped && text(job.jobtype)],
      ['Queue', queueLink(job.queue)],
      ['Priority', job.priority],
      ['Group', story?.group && code(story.group)],
      [time, time && [exactly(job.at), job.reason && muted(` · ${job.reason}`)]],
      ['Created', exactly(whole.created_at)],
      ['Enqueued', exactly(job.enqueued_at)],
      ...optionFacts(job.jid, whole.custom ?? { bid: story?.bid }),
    ])),
    story && attemptsCard(story),
    card('Arguments', job.args_text ? block(job.args_text) : purged),
    job.failure && failureCard(job.failure, Boolean(job.reason)),
    job.args_text && job.job && h('details', { class: 'card' }, h('summary', {}, 'The whole job as JSON'), block(JSON.stringify(job.job, null, 2))),
  ];
}

// Custom values may be of any type.
function optionFacts(jid, { bid, lock, track, unique_for: uniqueFor, expires_at: expiresAt, expires_in: expiresIn }) {
  const ifText = (value, show) => typeof value === 'string' && show(value);
  const [lifetime, uniqueness] = [expiresIn, uniqueFor].map((value) => (value?.rawJSON ? Number(value.rawJSON) : value));
  return [
    ['Expires', ifText(expiresAt, code)],
    ['Lifetime', typeof lifetime === 'number' && lifetime > 0 && `${duration(lifetime * 1000)} from its push`],
    ['Unique for', typeof uniqueness === 'number' && uniqueness > 0 && duration(uniqueness * 1000)],
    ['Batch', ifText(bid, () => link(`batches/${bid}`, bid))],
    ['Lock', ifText(lock, () => link('locks', lock, { prefix: lock }))],
    ['Tracked', track && link('tracked', 'See its progress', { prefix: jid })],
  ];
}

function failureCard(failure, ended) {
  const noBacktrace = ['None was kept. To keep them, push jobs with ', code('"backtrace": 30'), ', or start the nodes with ', code('--faktory-backtrace=30'), '.'];
  const left = failure.remaining > 0 ? count(failure.remaining, 'retry', 'retries') : 'no retries';
  return card('Last failure', [
    facts([
      ['Error', code(failure.errtype)],
      ['Message', text(failure.message)],
      ['Failed', exactly(failure.failed_at)],
      ['Failures', [number(failure.retry_count + 1), !ended && muted(` · ${left} left`)]],
      ['Backtrace', !ended && !failure.backtrace?.length && muted(noBacktrace)],
    ]),
    failure.backtrace?.length > 0 && block(failure.backtrace.join('\n')),
  ]);
}
