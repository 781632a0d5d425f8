// Recurring schedules.

import { cronEditor } from '../editors/cron.js';
import { number, when } from '../format.js';
import { byPrefix, listing } from '../listing.js';
import { badge, code, lines, link, muted, note, text } from '../parts.js';
import { cronActions, health, nextRun } from './runs.js';

const policies = { skip: 'skips missed runs', once: 'makes up one missed run', all: 'makes up all missed runs' };

function target({ job, rule }) {
  if (!job) return lines(link('rules', rule, { prefix: rule }), 'a rule');
  return [lines([text(job.jobtype), muted(' to ', text(job.queue))]), note(code(JSON.stringify(job.args ?? [])))];
}

function lastRun(entry) {
  const [outcome, time] = [health(entry), when(entry.last_at)];
  return outcome ? lines(outcome, time) : time ?? muted('never');
}

const tally = ({ runs, skipped, refused }) => [
  lines(number(runs), skipped > 0 && `${number(skipped)} skipped`),
  refused > 0 && badge(`${number(refused)} refused`, 'bad'),
];

export const cronPage = () => listing({
  title: 'Cron',
  about: 'Entries that push a job or fire a rule again and again.',
  source: 'cron',
  search: byPrefix,
  columns: [
    { title: 'Entry', kind: 'wide', cell: (entry) => [lines(link(`cron/${entry.ref}`, entry.name), policies[entry.missed]), entry.note && note(text(entry.note))] },
    { title: 'Schedule', cell: (entry) => lines(code(entry.schedule), text(entry.time_zone)) },
    { title: 'Starts', kind: 'wide', cell: target },
    { title: 'Next run', cell: nextRun },
    { title: 'Last run', cell: lastRun },
    { title: 'Runs', kind: 'number', cell: tally },
  ],
  create: cronEditor,
  rowActions: cronActions,
  empty: { title: 'No cron entries', hint: 'Set one here or with trivet cron, or give trivet apply a file of [[cron]] tables.' },
});
