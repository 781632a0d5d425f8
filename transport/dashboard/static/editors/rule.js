// @ts-check
// The form for a rule.

import { put } from '../api.js';
import { formAction, unusedPath } from '../forms.js';
import { refOf } from '../refs.js';

/**
 * @typedef {import('../forms.js').Field} Field
 * @typedef {{id: string, ref: string, pattern: string, runner: string, args: string[]}} Rule
 */

/** What the API shows in place of a password. */
const mask = '***';

/**
 * Each runner's arguments, in order. One of the kind "lines" stands for all that remain.
 * @type {Record<string, Omit<Field, 'name'>[]>}
 */
const runners = {
  shell: [{ label: 'Command', example: '/usr/bin/backup.sh --all' }],
  direct: [{ label: 'Program' }, { label: 'Arguments', kind: 'lines', required: false, hint: 'One on each line.' }],
  awf: [{ label: 'Workflow' }, { label: 'Arguments', kind: 'lines', required: false, example: '--input\nkey=value', hint: 'One on each line.' }],
  http: [{ label: 'Method', example: 'POST' }, { label: 'URL' }],
  amqp: [{ label: 'URL' }, { label: 'Exchange', required: false, hint: 'If empty, the default exchange.' }, { label: 'Routing key', required: false }],
  redis: [{ label: 'URL' }, { label: 'Command', example: 'PUBLISH, RPUSH, LPUSH or SET' }, { label: 'Key' }],
  faktory: [{ label: 'Queue' }, { label: 'Job type' }],
  signal: [{ label: 'Channel' }],
};

/**
 * @param {Rule} [rule]
 * @returns {Field[]}
 */
const argumentFields = (rule) => Object.entries(runners).flatMap(([runner, fields]) => fields.map((field, i) => {
  const args = rule?.runner === runner ? rule.args : [];
  const value = field.kind === 'lines' ? args.slice(i).join('\n') : args[i];
  return { required: true, ...field, name: `${runner}.${i}`, value, when: (values) => values.runner === runner };
}));

/** @param {import('../forms.js').Values} values */
const argumentsOf = (values) => runners[values.runner].flatMap(({ kind }, i) => {
  const typed = values[`${values.runner}.${i}`];
  if (kind !== 'lines') return [typed];
  return typed ? typed.replace(/\n$/, '').split('\n') : [];
});

/** @param {Rule} [rule] none for a new one */
export const ruleEditor = (rule) => formAction({
  label: rule ? 'Edit' : 'New rule',
  needs: 'PUT rules/*',
  title: rule ? 'Rule' : 'New rule',
  fields: [
    { name: 'id', label: 'ID', value: rule?.id, required: true, fixed: Boolean(rule) },
    // An empty pattern matches every schedule, which a forgotten field should not bring about.
    { name: 'pattern', label: 'Pattern', value: rule?.pattern, required: rule?.pattern !== '', example: 'backup.', hint: 'It runs the schedules whose ids start with this.' },
    { name: 'runner', label: 'Runner', value: rule?.runner, choices: Object.fromEntries(Object.keys(runners).map((name) => [name, name])) },
    ...argumentFields(rule),
  ],
  save: async (values) => {
    const args = argumentsOf(values);
    /** @param {string[]} some */
    const masked = (some) => some.some((arg) => arg.includes(mask));
    if (rule && masked(rule.args) && masked(args)) throw new Error(`${mask} stands for a password that is never shown; type it again`);
    await put(rule ? `rules/${rule.ref}` : await unusedPath('rules', values.id), { pattern: refOf(values.pattern), runner: values.runner, args });
    return 'Saved the rule.';
  },
});
