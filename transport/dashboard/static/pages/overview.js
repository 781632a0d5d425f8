// The first page: totals, charts and nodes.

import { get } from '../api.js';
import { dayChart, legend, rateChart } from '../charts.js';
import { h } from '../dom.js';
import { compact, count, number } from '../format.js';
import { address, badge, card, code, heading, muted, table, tabs, text } from '../parts.js';
import { pulse, quorum } from '../pulse.js';
import { backupsCard } from './backups.js';

const spansInDays = [7, 30, 90, 180];
const defaultDays = 30;
const liveSeconds = 120;

export const overviewPage = () => ({
  title: 'Overview',
  load: (view) => Promise.all([get('history', { days: view.query.days ?? defaultDays }, view.signal), get('activity', {}, view.signal)]),
  draw: ([{ days }, { seconds }]) => [
    heading({ title: 'Overview', tools: spanTabs(days.length) }),
    pulse.overview && totals(pulse.overview),
    h('div', { class: 'pair', 'data-key': 'charts' }, liveCard(seconds), historyCard(days)),
    pulse.status && card('Nodes', table(nodeColumns, pulse.members, (member) => member.raft_id), muted(resilience())),
    pulse.status?.backups && backupsCard(pulse.status.backups),
  ],
});

const spanTabs = (current) =>
  tabs(spansInDays.map((days) => ({ label: `${days} days`, href: address('', { days }), current: days === current })));

function totals({ jobs, locks, schedules }) {
  const tile = (label, figure, note, path) =>
    h(path ? 'a' : 'div', { class: 'tile', href: path && address(path) },
      h('span', {}, label), h('b', { title: number(figure) }, figure < 1e7 ? number(figure) : compact(figure)), muted(note));
  const share = jobs.processed ? (100 * jobs.failed) / jobs.processed : 0;
  return h('div', { class: 'tiles', 'data-key': 'totals' },
    tile('Processed', jobs.processed, `${number(jobs.failed)} failed (${share.toFixed(1)}%)`),
    tile('Enqueued', jobs.enqueued, `in ${count(jobs.queues, 'queue')}`, 'queues'),
    tile('Busy', jobs.busy, count(jobs.workers, 'worker'), 'busy'),
    tile('Scheduled', jobs.scheduled, 'jobs for later', 'scheduled'),
    tile('Retries', jobs.retries, 'will run again', 'retries'),
    tile('Dead', jobs.dead, 'out of retries', 'dead'),
    tile('Locks held', locks.holders, `${number(locks.waiters)} waiting`, 'locks'),
    tile('Schedules', schedules.planned, `${number(schedules.failed)} failed`, 'schedules'));
}

function liveCard(seconds) {
  // The present second has not ended, and would always show as a drop.
  const rates = seconds.slice(-liveSeconds - 2, -1).map((second) => ({ ...second, at: Date.parse(second.at) }));
  const latest = (name) => (rates.length ? compact(rates.at(-1)[name]) : '–');
  return card('Jobs a second', rateChart(rates, liveSeconds * 1000), legend({ processed: latest('processed'), failed: latest('failed') }));
}

function historyCard(days) {
  const sum = (name) => compact(days.reduce((total, day) => total + day[name], 0));
  return card('Jobs a day', dayChart(days), legend({ processed: sum('processed'), failed: sum('failed') }));
}

function resilience() {
  const { size, spare } = quorum();
  const { term, feature_level: level } = pulse.status;
  const margin = size === 1 ? 'A single node: no failure is survived' : spare < 0 ? 'No quorum' : `Can lose ${count(spare, 'node')}`;
  return `${margin} · term ${number(term)} · feature level ${level}`;
}

const role = (member) => (member.leader ? badge('leader', 'info') : badge(member.voter ? 'follower' : 'non-voter'));
const ifReported = (member, value) => (member.applied_index && member.reachable ? value : muted('unknown'));

const nodeColumns = [
  { title: 'Node', kind: 'wide', cell: (m) => [h('b', {}, text(m.node_id)), m.node_id === pulse.status.node_id && muted(' · this node')] },
  { title: 'Role', cell: role },
  { title: 'Health', cell: (m) => (m.reachable ? badge('reachable', 'good') : badge('unreachable', 'bad')) },
  { title: 'Lag', kind: 'number', cell: (m) => ifReported(m, count(m.lag ?? 0, 'entry', 'entries')) },
  { title: 'Applied', kind: 'number', cell: (m) => ifReported(m, number(m.applied_index)) },
  { title: 'Version', cell: (m) => text(m.version) },
  { title: 'HTTP address', cell: (m) => code(m.http_addr) },
];
