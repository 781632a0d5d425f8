// Schedules, which ztick calls jobs, and the rules that run them.

import { removal } from '../actions.js';
import { ruleEditor } from '../editors/rule.js';
import { scheduleEditor } from '../editors/schedule.js';
import { when } from '../format.js';
import { listing } from '../listing.js';
import { badge, code, lines, link, muted, note, text } from '../parts.js';

const tones = { planned: 'plain', triggered: 'info', executed: 'good', failed: 'bad' };
const status = (schedule) => badge(schedule.status, tones[schedule.status]);
const outcome = (schedule) => schedule.note && note(text(schedule.note));
const byID = { param: 'prefix', hint: 'ID starts with…' };

function ruleOf({ rule_id: id, status }) {
  if (id !== undefined) return lines(link('rules', id, { prefix: id }));
  return status === 'planned' ? badge('no rule matches', 'warn') : muted('none');
}

export const schedulesPage = () => listing({
  title: 'Schedules',
  about: 'Runs at a set time: those under way, then the next, then the latest to end.',
  source: 'schedules',
  query: { order: 'time' },
  search: byID,
  filter: { param: 'status', choices: { planned: 'Planned', triggered: 'Triggered', executed: 'Executed', failed: 'Failed' } },
  columns: [
    { title: 'Schedule', kind: 'wide', cell: (schedule) => [lines(text(schedule.id)), outcome(schedule)] },
    { title: 'Status', cell: status },
    { title: 'Rule', cell: ruleOf },
    { title: 'Due', cell: (schedule) => when(schedule.at) },
    { title: 'Ended', cell: (schedule) => when(schedule.ended_at) ?? muted('–') },
  ],
  create: scheduleEditor,
  rowActions: (schedule) => [
    scheduleEditor(schedule),
    removal('schedule', `schedules/${schedule.ref}`, schedule.id, 'It will not run, and its outcome is forgotten. A run that has begun goes on.'),
  ],
  empty: { title: 'No schedules', hint: 'A schedule is an id and a time. Set one here, or with a ztick client, the trivet command or the HTTP API.' },
});

function nextRun(rule) {
  if (rule.next_run) return lines(when(rule.next_run.at), text(rule.next_run.id));
  return muted(rule.next_run_unknown ? 'not soon' : 'none planned');
}

export const rulesPage = () => listing({
  title: 'Rules',
  about: 'A rule runs the schedules whose ids start with its pattern. The longest pattern wins.',
  source: 'rules',
  search: byID,
  columns: [
    { title: 'Rule', cell: (rule) => lines(text(rule.id), link('schedules', `${rule.pattern}*`, { prefix: rule.pattern })) },
    { title: 'Runs', kind: 'wide', cell: (rule) => [lines(rule.runner), note(code(rule.args.join(' ')))] },
    { title: 'Next run', cell: nextRun },
    { title: 'Last run', cell: ({ last_run: run }) => (run ? lines(status(run), when(run.ended_at)) : muted('never')) },
    { title: 'Last failure', kind: 'wide', cell: ({ last_failure: run }) => (run ? [lines([when(run.ended_at), ' · ', text(run.id)]), outcome(run)] : muted('none')) },
  ],
  create: ruleEditor,
  rowActions: (rule) => [ruleEditor(rule), removal('rule', `rules/${rule.ref}`, rule.id, 'Schedules that no other rule matches will fail when they are due.')],
  empty: { title: 'No rules', hint: 'Without a rule, a schedule fails when it is due. A rule says what to run: a command, a request or a message.' },
});
