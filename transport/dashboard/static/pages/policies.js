// @ts-check
// The queues' policies, and what a queue's own page shows of its limits and groups.

import { button, removal } from '../actions.js';
import { h } from '../dom.js';
import { policyEditor } from '../editors/policy.js';
import { throttleEditor } from '../editors/throttle.js';
import { count, duration, number } from '../format.js';
import { byPrefix, listing } from '../listing.js';
import { card, code, facts, lines, link, muted, note, table, text } from '../parts.js';
import { holdUpBadge } from '../progress.js';

/**
 * @typedef {import('../editors/policy.js').Policy} Policy
 * @typedef {import('../editors/throttle.js').Throttle & {taken: number}} Throttle
 * @typedef {{name: string, ref: string, policy?: Policy, throttle?: Throttle}} Queue
 * @typedef {{group: string, size: number, busy: number, waiting_for?: string}} Group
 */

/** @param {unknown[]} parts those that are falsy are left out */
const joined = (...parts) => parts.filter(Boolean).join(', ');

/**
 * The parts of a policy that are on, each with its name.
 * @param {Policy} policy
 * @returns {[string, string][]}
 */
function terms({ backoff, burst = 1, ...policy }) {
  const { group_concurrency: atOnce, group_rate: groupRate } = policy;
  /** @type {[string, string | false | undefined][]} */
  const all = [
    ['Rate', joined(policy.rate, burst > 1 && `in bursts of ${number(burst)}`)],
    ['Groups', policy.group_by && joined(`by ${policy.group_by}`, atOnce && `each ${number(atOnce)} at once`, groupRate && `each at ${groupRate}`)],
    ['Priorities', policy.priorities && 'honoured'],
    ['Back-off', backoff && joined(`from ${backoff.base}`, `times ${backoff.factor}`, backoff.max && `up to ${backoff.max}`, backoff.jitter && `jitter ${backoff.jitter}`)],
    ['On error', joined(...Object.entries(policy.on_error ?? {}).map((rule) => rule.join(' → ')))],
    ['Rescue', policy.rescue_after && `after ${policy.rescue_after}`],
    ['Uniqueness', policy.release_unique && 'ends when the job is gone'],
  ];
  return all.flatMap(([name, value]) => (value ? [[name, value]] : []));
}

/** @param {Throttle} throttle */
const throttleTerms = ({ concurrency, worker, timeout_ms: ms, taken }) => joined(
  concurrency && `${number(taken)} of ${number(concurrency)} at once`,
  worker && `${number(worker)} for each worker`,
  ms && `a job counts for up to ${duration(ms)}`);

/**
 * @param {string} queue
 * @param {string} ref
 */
const policyRemoval = (queue, ref) => removal('policy', `queues/${ref}/policy`, queue, 'No job is lost. Workers will get them in order, as fast as any throttle allows.');

/**
 * A queue's policy and throttle in a few words, for its row in a list.
 * @param {Queue} queue
 */
export const limitsLine = ({ policy = {}, throttle }) =>
  joined(policy.rate, policy.group_by && `by ${policy.group_by}`, policy.priorities && 'priorities', throttle && throttleTerms({ ...throttle, timeout_ms: 0 }));

/** @param {Queue} queue */
export function limitsCard({ name, ref, policy, throttle }) {
  const tools = h('div', { class: 'tools' },
    !policy && !throttle && muted('None'),
    button(policyEditor(policy ? 'Edit policy' : 'Set policy', name, policy)),
    policy && button({ ...policyRemoval(name, ref), label: 'Remove policy' }),
    button(throttleEditor(throttle ? 'Edit throttle' : 'Set throttle', throttle ?? { queue: name, ref })));
  /** @type {[string, import('../dom.js').Child][]} */
  const pairs = terms(policy ?? {}).map(([term, value]) => [term, text(value)]);
  if (throttle) pairs.push(['Throttle', throttleTerms(throttle)]);
  return card('Policy and throttle', pairs.length > 0 && facts(pairs), tools);
}

/** @type {import('../parts.js').Column<Group>[]} */
const groupColumns = [
  { title: 'Group', kind: 'wide', cell: ({ group }) => (group ? lines(code(group)) : muted('jobs without the value')) },
  { title: 'State', cell: (group) => holdUpBadge(group.waiting_for) },
  { title: 'Waiting', kind: 'number', cell: (group) => number(group.size) },
  { title: 'Busy', kind: 'number', cell: (group) => number(group.busy) },
];

/** @param {{items: Group[], total: number}} groups */
export const groupsCard = ({ items, total }) =>
  items.length > 0 && card('Largest groups', table(groupColumns, items, ({ group }) => group), muted(`${number(items.length)} of ${count(total, 'group')}`));

/** @type {import('../parts.js').Column<{queue: string, ref: string, policy: Policy}>[]} */
const columns = [
  { title: 'Queue', cell: ({ queue, ref }) => lines(link(`queues/${ref}`, queue)) },
  { title: 'Policy', kind: 'wide', cell: ({ policy }) => terms(policy).map(([name, value]) => note([h('b', {}, name), ' ', text(value)])) },
];

export const policiesPage = () => listing({
  title: 'Policies',
  about: "How a queue's jobs are handed out and retried: rates, groups, priorities, back-off and rescue.",
  source: 'policies',
  search: byPrefix,
  columns,
  create: () => policyEditor('New policy'),
  rowActions: ({ queue, ref, policy }) => [policyEditor('Edit', queue, policy), policyRemoval(queue, ref)],
  empty: { title: 'No policies', hint: 'Add one here, or give trivet apply a file such as:', example: '[queues.mail]\nrate = "100/s"\ngroup_by = "custom.tenant"' },
});
