// The scheduled, retried and dead jobs.

import { number, when } from '../format.js';
import { listing } from '../listing.js';
import { lines, muted, text } from '../parts.js';
import { jobColumn, jobListing, queueColumn, sets } from './job.js';

const failureColumns = [
  { title: 'Error', kind: 'wide', cell: ({ failure }) => (failure ? lines(text(failure.errtype), text(failure.message)) : muted('never failed')) },
  { title: 'Failures', kind: 'number', cell: ({ failure }) => number(failure ? failure.retry_count + 1 : 0) },
];

const particulars = {
  scheduled: {
    about: 'Jobs that wait for their time, the soonest first.',
    columns: [],
    empty: { title: 'No jobs are scheduled', hint: 'A job that is pushed with a time in "at" waits here until then.' },
  },
  retries: {
    about: 'Jobs that failed and will run again, the soonest first.',
    columns: failureColumns,
    empty: { title: 'Nothing to retry', hint: 'A job that fails waits here for its next try, a little longer each time.' },
  },
  dead: {
    about: 'Jobs that ran out of retries or were killed, the latest first.',
    query: { order: 'desc' },
    columns: failureColumns,
    empty: { title: 'No dead jobs', hint: 'A job that runs out of retries is kept here, so that you can mend the cause and retry it.' },
  },
};

export const setPage = (set) => listing({
  ...jobListing(set),
  ...particulars[set],
  title: sets[set].title,
  columns: [jobColumn(set), queueColumn(), ...particulars[set].columns, { title: sets[set].time, cell: (job) => when(job.at) }],
});
