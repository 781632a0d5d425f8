// @ts-check
// The form for a queue's policy.

import { put } from '../api.js';
import { formAction, optional, optionalNumber, unusedPath } from '../forms.js';
import { refOf } from '../refs.js';

/**
 * @typedef {import('../forms.js').Values} Values
 *
 * @typedef {object} Policy
 * @property {string} [rate]
 * @property {number} [burst]
 * @property {string} [group_by]
 * @property {number} [group_concurrency]
 * @property {string} [group_rate]
 * @property {boolean} [priorities]
 * @property {{base?: string, factor?: number, max?: string, jitter?: number}} [backoff]
 * @property {Record<string, string>} [on_error]
 * @property {string} [rescue_after]
 * @property {boolean} [release_unique]
 */

/** @param {string} name */
const given = (name) => /** @param {Values} values */ (values) => Boolean(optional(values[name]));

/**
 * @param {Policy} policy
 * @returns {import('../forms.js').Field[]}
 */
const fields = ({ backoff = {}, on_error: onError = {}, ...policy }) => [
  { name: 'rate', label: 'Rate', value: policy.rate, example: '100/s or 600/m' },
  { name: 'burst', label: 'Burst', kind: 'number', value: policy.burst, example: '1', when: given('rate') },
  { name: 'group_by', label: 'Group by', value: policy.group_by, example: 'jobtype, custom.tenant or args.0', hint: 'Groups take turns.' },
  { name: 'group_concurrency', label: 'Jobs at once in a group', kind: 'number', value: policy.group_concurrency, when: given('group_by') },
  { name: 'group_rate', label: 'Rate of a group', value: policy.group_rate, example: '10/s', when: given('group_by') },
  { name: 'priorities', label: 'Priorities', value: policy.priorities ? 'on' : '', choices: { '': 'ignored', on: 'honoured, 9 first' } },
  { name: 'base', label: 'First retry after', value: backoff.base, example: '2s', hint: "If empty, Faktory's formula applies." },
  { name: 'factor', label: 'Back-off factor', kind: 'number', value: backoff.factor, example: '2', when: given('base') },
  { name: 'max', label: 'Longest back-off', value: backoff.max, example: '10m', when: given('base') },
  { name: 'jitter', label: 'Jitter', kind: 'number', value: backoff.jitter, example: '0.2', when: given('base') },
  {
    name: 'on_error',
    label: 'On error',
    kind: 'lines',
    value: Object.entries(onError).map((rule) => rule.join(' = ')).join('\n'),
    example: 'RateLimited = snooze 30s',
    hint: 'On each line an errtype, =, and dead, discard or snooze with a time.',
  },
  { name: 'rescue_after', label: 'Rescue after', value: policy.rescue_after, example: '45s', hint: 'Fails the jobs of a worker that has been silent this long.' },
  { name: 'release_unique', label: 'Uniqueness ends', value: policy.release_unique ? 'on' : '', choices: { '': 'as the job says', on: 'also when the job is gone' } },
];

/** @param {string} typed */
function errorRules(typed) {
  const rules = typed.split('\n').filter(optional).map((line) => {
    const [, errtype, action] = /^(.*)=([^=]*)$/.exec(line) ?? [];
    if (action === undefined) throw new Error(`"${line}" lacks the = between an errtype and its action`);
    return [errtype.trim(), action.trim()];
  });
  if (new Set(rules.map(([errtype]) => errtype)).size < rules.length) throw new Error('an errtype is on more than one line');
  return rules.length ? Object.fromEntries(rules) : undefined;
}

/**
 * @param {Values} values
 * @returns {Policy}
 */
const request = (values) => ({
  rate: optional(values.rate),
  burst: optionalNumber(values.burst),
  group_by: optional(values.group_by),
  group_concurrency: optionalNumber(values.group_concurrency),
  group_rate: optional(values.group_rate),
  priorities: Boolean(values.priorities),
  backoff: optional(values.base)
    ? { base: optional(values.base), factor: optionalNumber(values.factor), max: optional(values.max), jitter: optionalNumber(values.jitter) }
    : undefined,
  on_error: errorRules(values.on_error),
  rescue_after: optional(values.rescue_after),
  release_unique: Boolean(values.release_unique),
});

/**
 * @param {string} label
 * @param {string} [queue] none for a new policy, whose queue is typed in
 * @param {Policy} [policy]
 */
export const policyEditor = (label, queue, policy = {}) => formAction({
  label,
  needs: 'PUT queues/*/policy',
  title: queue ? 'Policy' : 'New policy',
  fields: [{ name: 'queue', label: 'Queue', value: queue, required: true, fixed: Boolean(queue) }, ...fields(policy)],
  save: async (values) => {
    if (!queue) await unusedPath('policies', values.queue);
    await put(`queues/${refOf(queue ?? values.queue.trim())}/policy`, request(values));
    return 'Saved the policy. It also applies to the jobs that are waiting.';
  },
});
