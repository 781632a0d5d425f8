// What every page shows of the cluster: its health and its totals.

import { get } from './api.js';
import { count, setClock } from './format.js';
import { may, signIn } from './identity.js';

const answerMs = 10_000;
const leaderAnswerMs = 2000;

export const pulse = {
  status: undefined,
  overview: undefined,
  members: [],
  /** @type {Error | undefined} why the rest is stale */
  error: undefined,
};

/** Updates pulse. It needs no quorum. */
export async function takePulse() {
  try {
    await signIn();
    if (!may('GET status')) return;
    const [status, overview] = await Promise.all(['status', 'overview'].map((path) => get(path, {}, AbortSignal.timeout(answerMs))));
    setClock(overview.now);
    const members = await membersOf(status);
    Object.assign(pulse, { status, overview, members, error: undefined });
  } catch (error) {
    pulse.error = error;
  }
}

// Only the leader knows each node's lag, but this node's own view is better than none.
async function membersOf(status) {
  const own = status.members ?? [];
  if (status.role === 'leader' || !status.leader_id) return own;
  return get('members', {}, AbortSignal.timeout(leaderAnswerMs)).then((reply) => reply.members, () => own);
}

/** Counts the voters: all, those that are up, and those that may yet fail. */
export function quorum() {
  const voters = pulse.members.filter((member) => member.voter);
  const up = voters.filter((member) => member.reachable).length;
  const needed = Math.floor(voters.length / 2) + 1;
  return { size: voters.length, up, needed, spare: up - needed };
}

/** @returns {[import('./parts.js').Tone, string, string][]} what is wrong, the worst first */
export function warnings() {
  const { status, error } = pulse;
  if (error) return [['bad', 'This page is out of date:', `${error.message}. Every other node serves the same dashboard.`]];
  if (!status) return [];
  const budget = ['bad', 'Over the memory budget.', 'New jobs and values are refused until some are worked off or deleted.'];
  const disk = ['bad', 'Short of disk space.', 'New jobs and values are refused until there is room.'];
  const backups = status.backups?.problem && ['warn', 'Backups are failing:', `${status.backups.problem}.`];
  return [quorumWarning(status), status.over_memory_budget && budget, status.short_of_disk && disk, backups].filter(Boolean);
}

function quorumWarning(status) {
  const { size, up, needed, spare } = quorum();
  const tally = `${up} of ${count(size, 'voting node')} can be reached, and ${needed} must be.`;
  if (size === 0) return ['warn', 'Not in a cluster yet.', 'This node is waiting for the others.'];
  if (spare < 0) return ['bad', 'Quorum is lost.', `${tally} Nothing can be read or changed here until more are back.`];
  if (!status.leader_id) return ['bad', 'No leader.', 'An election takes a moment. If this lasts, quorum is lost.'];
  if (spare === 0 && size > 1) return ['warn', 'One failure away from losing quorum.', tally];
  if (up < size) return ['warn', `${count(size - up, 'node')} cannot be reached.`, tally];
  if (!status.ready) return ['warn', 'This node is not ready.', 'It is catching up or shutting down.'];
  return undefined;
}
