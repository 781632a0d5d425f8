// @ts-check
// How often each type of job runs and fails, and how long it waits and takes.

import { get } from '../api.js';
import { h } from '../dom.js';
import { duration, number } from '../format.js';
import { byPrefix, listing } from '../listing.js';
import { address, badge, card, facts, heading, lines, link, muted, tabs, text } from '../parts.js';
import { measures, periodChart, periodLegend } from '../periods.js';

/**
 * @typedef {import('../periods.js').Period} Period
 * @typedef {import('../periods.js').Figures & {jobtype: string, ref: string}} JobType
 */

/** @param {JobType} type */
const failures = ({ processed, failed }) =>
  (failed ? [badge(number(failed), 'bad'), muted(` ${((100 * failed) / processed).toFixed(1)}%`)] : muted('0'));

/**
 * @param {string} title
 * @param {keyof import('../periods.js').Figures} field
 * @returns {import('../parts.js').Column<JobType>}
 */
const timeColumn = (title, field) => ({ title, kind: 'number', cell: (type) => (type.processed ? duration(type[field]) : muted('–')) });

/** @type {import('../parts.js').Column<JobType>[]} */
const columns = [
  { title: 'Job type', kind: 'wide', cell: (type) => lines(link(`jobtypes/${type.ref}`, type.jobtype)) },
  { title: 'Processed', kind: 'number', cell: (type) => number(type.processed) },
  { title: 'Failed', kind: 'number', cell: failures },
  timeColumn('Median wait', 'wait_p50_ms'),
  timeColumn('95th wait', 'wait_p95_ms'),
  timeColumn('Median run', 'run_p50_ms'),
  timeColumn('95th run', 'run_p95_ms'),
];

export const jobTypesPage = () => listing({
  title: 'Job types',
  about: 'Attempts by the type of their job. The medians and 95th percentiles reach back a day at most.',
  source: 'jobtypes',
  search: byPrefix,
  filter: { param: 'window', choices: { day: 'Last day', hour: 'Last hour' } },
  columns,
  empty: { title: 'No job has run', hint: 'A type shows here once a worker has reported on one of its jobs.' },
});

/**
 * @param {number} median
 * @param {number} tail
 */
const percentiles = (median, tail) => [duration(median), muted(' median · '), duration(tail), muted(' 95th percentile, over the last day')];

/**
 * @param {string} ref
 * @returns {import('../main.js').Page}
 */
export const jobTypePage = (ref) => ({
  title: 'Job type',
  gone: { title: 'No job of this type has run', hint: link('jobtypes', 'Back to the job types') },
  load: (view) => get(`jobtypes/${ref}`, {}, view.signal),
  /** @param {JobType & {hour: Period[], day: Period[]}} type */
  draw: (type, view) => {
    const shown = view.query.window === 'day' ? 'day' : 'hour';
    const windows = ['hour', 'day'].map((name) => ({ label: `Last ${name}`, href: address(view.path, { window: name }), current: name === shown }));
    const [attempts, ...times] = measures.map((measure) => card(measure.title, periodChart(type[shown], measure), periodLegend(measure)));
    const places = ['Retries', 'Dead', 'Scheduled', 'History'].map((title, i) => [i > 0 && muted(' · '), link(title.toLowerCase(), title, { jobtype: type.jobtype })]);
    return [
      heading({ title: text(type.jobtype), parent: ['jobtypes', 'Job types'], tools: tabs(windows) }),
      attempts,
      h('div', { class: 'pair', 'data-key': 'times' }, times),
      card('In all', facts([
        ['Processed', number(type.processed)],
        ['Failed', failures(type)],
        ['Waiting', percentiles(type.wait_p50_ms, type.wait_p95_ms)],
        ['Running', percentiles(type.run_p50_ms, type.run_p95_ms)],
        ['Its jobs in', places],
      ])),
    ];
  },
});
