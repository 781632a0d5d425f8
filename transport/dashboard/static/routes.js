// The pages, and the menu that leads to them. A new page is a row in each table.

import { auditPage, tokensPage } from './pages/access.js';
import { batchesPage, batchPage, trackedPage } from './pages/batches.js';
import { cronPage } from './pages/cron.js';
import { errorsPage } from './pages/errors.js';
import { findPage } from './pages/find.js';
import { historyPage } from './pages/history.js';
import { jobPage } from './pages/job.js';
import { jobTypePage, jobTypesPage } from './pages/jobtypes.js';
import { lockPage, locksPage } from './pages/locks.js';
import { memoryPage } from './pages/memory.js';
import { overviewPage } from './pages/overview.js';
import { policiesPage } from './pages/policies.js';
import { queuePage, queuesPage } from './pages/queues.js';
import { blockedPage, throttlesPage } from './pages/restraints.js';
import { runsPage } from './pages/runs.js';
import { rulesPage, schedulesPage } from './pages/schedules.js';
import { setPage } from './pages/sets.js';
import { storyPage } from './pages/story.js';
import { uniquesPage } from './pages/uniques.js';
import { barriersPage, countersPage, keyPage, keysPage, listPage, listsPage } from './pages/values.js';
import { busyPage, workersPage } from './pages/workers.js';

/**
 * In a pattern, * stands for a ref or a job's key. What the groups match is passed on.
 * @type {[string, (...parts: string[]) => import('./main.js').Page][]}
 */
const routes = [
  ['', overviewPage],
  ['memory', memoryPage],
  ['find', findPage],
  ['jids/*', storyPage],
  ['jobtypes', jobTypesPage],
  ['jobtypes/*', jobTypePage],
  ['errors', errorsPage],
  ['queues', queuesPage],
  ['queues/*', queuePage],
  ['(queues/[\\w.:-]+)/*', jobPage],
  ['workers', workersPage],
  ['busy', busyPage],
  ['busy/*', busyPage],
  ['(scheduled|retries|dead)', setPage],
  ['history', historyPage],
  ['(scheduled|retries|dead|history)/*', jobPage],
  ['blocked', blockedPage],
  ['batches', batchesPage],
  ['batches/*', batchPage],
  ['tracked', trackedPage],
  ['uniques', uniquesPage],
  ['policies', policiesPage],
  ['throttles', throttlesPage],
  ['locks', locksPage],
  ['locks/*', lockPage],
  ['keys', keysPage],
  ['keys/*', keyPage],
  ['counters', countersPage],
  ['lists', listsPage],
  ['lists/*', listPage],
  ['barriers', barriersPage],
  ['schedules', schedulesPage],
  ['rules', rulesPage],
  ['cron', cronPage],
  ['cron/*', runsPage],
  ['audit', auditPage],
  ['tokens', tokensPage],
];

/** Returns the page at a path, if there is one. */
export function pageAt(path) {
  // The parts go into the API's paths, where dots alone would lead elsewhere.
  if (/(^|\/)\.+(\/|$)/.test(path)) return undefined;
  for (const [pattern, page] of routes) {
    const match = new RegExp(`^${pattern.replaceAll('*', '([\\w.:-]+)')}$`).exec(path);
    if (match) return page(...match.slice(1));
  }
  return undefined;
}

/**
 * Groups of entries: a path, a label, and the figure of /v1/overview to put beside it.
 * @type {[string, [string, string, ((overview: any) => number)?][]][]}
 */
export const menu = [
  ['', [['', 'Overview'], ['jobtypes', 'Job types'], ['errors', 'Errors']]],
  ['Jobs', [
    ['queues', 'Queues', (o) => o.jobs.queues],
    ['workers', 'Workers', (o) => o.jobs.workers],
    ['busy', 'Busy', (o) => o.jobs.busy],
    ['scheduled', 'Scheduled', (o) => o.jobs.scheduled],
    ['retries', 'Retries', (o) => o.jobs.retries],
    ['dead', 'Dead', (o) => o.jobs.dead],
    ['history', 'History'],
  ]],
  ['Workflows', [
    ['policies', 'Policies'],
    ['throttles', 'Throttles'],
    ['blocked', 'Blocked'],
    ['uniques', 'Unique'],
    ['batches', 'Batches'],
    ['tracked', 'Tracked'],
  ]],
  ['Shared state', [
    ['locks', 'Locks', (o) => o.locks.keys],
    ['keys', 'Keys', (o) => o.values.keys],
    ['counters', 'Counters', (o) => o.values.counters],
    ['lists', 'Lists', (o) => o.values.lists],
    ['barriers', 'Barriers', (o) => o.values.barriers],
  ]],
  ['Scheduler', [
    ['schedules', 'Schedules', (o) => o.schedules.planned],
    ['rules', 'Rules', (o) => o.schedules.rules],
    ['cron', 'Cron'],
  ]],
  ['Cluster', [
    ['memory', 'Memory'],
    ['audit', 'Audit log'],
    ['tokens', 'Tokens'],
  ]],
];

/** The API's path for each entry of the menu whose own path is another. */
export const menuSources = {
  '': 'overview',
  busy: 'reservations',
  scheduled: 'jobs/scheduled',
  retries: 'jobs/retries',
  dead: 'jobs/dead',
  history: 'jobs/history',
  tracked: 'tracks',
};
