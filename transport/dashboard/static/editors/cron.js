// @ts-check
// The form for a cron entry.

import { put } from '../api.js';
import { formAction, optional, optionalDuration, optionalJSON, optionalNumber, unusedPath } from '../forms.js';
import { mayFireRules } from '../identity.js';

/**
 * @typedef {import('../forms.js').Field} Field
 * @typedef {import('../forms.js').Values} Values
 *
 * @typedef {object} CronJob
 * @property {string} jobtype
 * @property {string} [queue]
 * @property {unknown} [args]
 * @property {unknown} [custom]
 * @property {number} [retry]
 * @property {number} [reserve_for]
 * @property {number} [backtrace]
 * @property {number} [priority]
 *
 * @typedef {object} CronSettings
 * @property {string} name
 * @property {string} ref
 * @property {string} schedule
 * @property {string} [time_zone]
 * @property {string} [missed]
 * @property {number} [grace_seconds]
 * @property {CronJob} [job]
 * @property {string} [rule]
 * @property {string} [overlap]
 * @property {number} [retries]
 * @property {string} [backoff]
 * @property {string} [timeout]
 */

/**
 * @param {Partial<CronJob>} job
 * @returns {Field[]}
 */
const jobFields = (job) => [
  { name: 'jobtype', label: 'Job type', value: job.jobtype, required: true },
  { name: 'queue', label: 'Queue', value: job.queue, example: 'default' },
  { name: 'args', label: 'Arguments', kind: 'lines', value: JSON.stringify(job.args), example: '["daily"]' },
  { name: 'custom', label: 'Custom', kind: 'lines', value: JSON.stringify(job.custom), example: '{"lock": "report"}' },
  { name: 'retry', label: 'Retries', kind: 'number', value: job.retry, example: '25' },
  { name: 'reserve_for', label: 'Reserve for, in seconds', kind: 'number', value: job.reserve_for, example: '1800' },
  { name: 'backtrace', label: 'Lines of backtrace', kind: 'number', value: job.backtrace },
  { name: 'priority', label: 'Priority, from 1 to 9', kind: 'number', value: job.priority, example: '5' },
];

/**
 * @param {Partial<CronSettings>} entry
 * @returns {Field[]}
 */
const ruleFields = (entry) => [
  { name: 'rule', label: 'Rule', value: entry.rule, required: true, hint: 'The id of a rule that exists.' },
  { name: 'retries', label: 'Retries', kind: 'number', value: entry.retries, example: '0' },
  { name: 'backoff', label: 'Back-off', value: entry.backoff, example: '10s', hint: 'The wait before the first retry.' },
  { name: 'timeout', label: 'Timeout', value: entry.timeout, example: '5m' },
];

/**
 * @param {string} target
 * @param {Field[]} fields
 * @returns {Field[]}
 */
const onlyFor = (target, fields) => fields.map((field) => ({ ...field, when: (values) => values.target === target }));

/** @param {Values} values */
const request = (values) => ({
  schedule: values.schedule,
  time_zone: optional(values.time_zone),
  missed: values.missed,
  grace_seconds: optionalNumber(values.grace_seconds),
  overlap: optional(values.overlap),
  rule: optional(values.rule),
  retries: optionalNumber(values.retries),
  backoff: optionalDuration('The back-off', values.backoff),
  timeout: optionalDuration('The timeout', values.timeout),
  job: values.target !== 'job' ? undefined : {
    jobtype: values.jobtype.trim(),
    queue: optional(values.queue),
    args: optionalJSON('Arguments', values.args),
    custom: optionalJSON('Custom', values.custom),
    retry: optionalNumber(values.retry),
    reserve_for: optionalNumber(values.reserve_for),
    backtrace: optionalNumber(values.backtrace),
    priority: optionalNumber(values.priority),
  },
});

/** @param {CronSettings} [entry] none for a new one */
export const cronEditor = (entry) => formAction({
  label: entry ? 'Edit' : 'New entry',
  needs: 'PUT cron/*',
  title: entry ? 'Cron entry' : 'New cron entry',
  fields: [
    { name: 'name', label: 'Name', value: entry?.name, required: true, fixed: Boolean(entry) },
    { name: 'schedule', label: 'Schedule', value: entry?.schedule, required: true, example: '30 2 * * *, @hourly or @every 10m' },
    { name: 'time_zone', label: 'Time zone', value: entry?.time_zone, example: 'UTC' },
    { name: 'target', label: 'Each run', value: entry?.rule ? 'rule' : 'job', choices: { job: 'pushes a job', ...(mayFireRules() && { rule: 'fires a rule' }) } },
    ...onlyFor('job', jobFields(entry?.job ?? {})),
    ...onlyFor('rule', ruleFields(entry ?? {})),
    {
      name: 'overlap',
      label: 'While a run goes on',
      value: entry?.overlap === 'allow' ? '' : entry?.overlap,
      choices: { '': 'start the next anyway', skip: 'skip the next', queue: 'queue the next' },
    },
    { name: 'missed', label: 'After an outage', value: entry?.missed, choices: { once: 'make up one missed run', skip: 'skip the missed runs', all: 'make up all missed runs' } },
    { name: 'grace_seconds', label: 'Missed after, in seconds', kind: 'number', value: entry?.grace_seconds, example: '60' },
  ],
  save: async (values) => {
    await put(entry ? `cron/${entry.ref}` : await unusedPath('cron', values.name), request(values));
    return 'Saved the cron entry.';
  },
});
