// Locks, semaphores, read-write locks and elections. The API never lists their tokens.

import { actionColumn, button } from '../actions.js';
import { get, post } from '../api.js';
import { count, duration, number } from '../format.js';
import { byPrefix, listing } from '../listing.js';
import { badge, card, code, empty, heading, lines, link, meter, muted, table, text } from '../parts.js';
import { storyLink } from '../progress.js';

const kinds = { lock: 'Locks', semaphore: 'Semaphores', rwlock: 'Read-write', election: 'Elections' };

/** Ends the grants that are shown, by their fences, and so spares whoever holds the key by the time the user has agreed. */
function release(lock, holders) {
  const revoke = ({ fence }) =>
    post(`locks/${lock.ref}/revoke`, { fence }).then(({ changed }) => changed, (error) => (error.status === 410 ? 0 : Promise.reject(error)));
  return {
    label: 'Force release',
    needs: `POST locks/${lock.ref}/revoke`,
    ask: {
      title: `Take this key from ${holders.length === 1 ? 'its holder' : count(holders.length, 'holder')}?`,
      subject: lock.key,
      consequence: 'A holder finds out only when it next renews, and may still be at work when the next waiter gets the key.',
    },
    run: async () => {
      let ended = 0;
      for (const holder of holders) ended += await revoke(holder);
      return ended ? `Released ${count(ended, 'grant')}.` : 'Nothing changed: the grant had already ended.';
    },
  };
}

const releaseAll = (lock) => lock.holders.length === lock.holder_count && release(lock, lock.holders);
const lease = (holder) => [meter(holder.remaining_ms, holder.lease_ms), duration(holder.remaining_ms)];
const occupancy = (lock) => [number(lock.holder_count), lock.limit > 1 && muted(` of ${number(lock.limit)}`)];
const holderNames = (lock) => [...new Set(lock.holders.map(({ jid, address }) => (jid ? `job ${jid}` : address)).filter(Boolean))].join(', ');
const soonest = (holders) => holders.reduce((a, b) => (b.remaining_ms < a.remaining_ms ? b : a));

export const locksPage = () => listing({
  title: 'Locks',
  about: 'Every lock, semaphore and election that has a holder.',
  source: 'locks',
  search: byPrefix,
  filter: { param: 'kind', choices: kinds },
  columns: [
    { title: 'Key', kind: 'wide', cell: (lock) => lines(link(`locks/${lock.ref}`, lock.key), holderNames(lock)) },
    { title: 'Kind', cell: (lock) => badge(lock.kind) },
    { title: 'Holders', kind: 'number', cell: occupancy },
    { title: 'Waiters', kind: 'number', cell: (lock) => (lock.waiter_count ? badge(number(lock.waiter_count), 'warn') : muted('0')) },
    { title: 'Lease left', cell: (lock) => lease(soonest(lock.holders)) },
  ],
  rowActions: (lock) => [releaseAll(lock)],
  empty: {
    title: 'Nothing is locked',
    hint: 'A key shows here while it has a holder. Take one with a dflockd client, or around a command:',
    example: 'trivet lock nightly-report -- ./report.sh',
  },
});

function client({ jid, queue, wid, address, node }) {
  const through = node && ['through ', text(node)];
  if (!jid) return address || node ? lines(code(address), through) : muted('not on record');
  return lines(['job ', storyLink(jid), wid ? [' on worker ', code(wid)] : [' in ', text(queue)]], address && [code(address), ' ', through]);
}

const clientColumn = { title: 'Client', kind: 'wide', cell: client };
const modeColumn = { title: 'Mode', cell: (claim) => badge(claim.mode) };
const leaseColumn = { title: 'Lease', kind: 'number', cell: (claim) => duration(claim.lease_ms) };
const tally = (shown, total) => muted(shown.length < total ? `the first ${number(shown.length)} of ${number(total)}` : number(total));

export const lockPage = (ref) => ({
  title: 'Lock',
  gone: { title: 'Nobody holds this key', hint: link('locks', 'Back to the locks') },
  load: (view) => get(`locks/${ref}`, {}, view.signal),
  draw: (lock) => [
    heading({
      title: [text(lock.key), ' ', badge(lock.kind)],
      parent: ['locks', 'Locks'],
      about: lock.limit > 1 && `At most ${number(lock.limit)} hold it at once.`,
      tools: lock.holder_count > 1 && releaseAll(lock) && button({ ...releaseAll(lock), label: 'Force release all' }),
    }),
    card('Holders', table([
      { title: 'Fence', kind: 'narrow', cell: (holder) => code(holder.fence) },
      clientColumn,
      modeColumn,
      leaseColumn,
      { title: 'Lease left', cell: lease },
      actionColumn((holder) => [release(lock, [holder])]),
    ], lock.holders, (holder) => holder.fence), tally(lock.holders, lock.holder_count)),
    card('Waiters', waiters(lock.waiters), muted(link('blocked', 'Jobs that wait for it', { lock: lock.key }), ' · ', tally(lock.waiters, lock.waiter_count))),
  ],
});

function waiters(claims) {
  if (!claims.length) return empty({ title: 'No client is waiting' });
  const queue = claims.map((claim, i) => ({ ...claim, place: i + 1 }));
  return table([{ title: 'Place', kind: 'narrow', cell: (claim) => claim.place }, clientColumn, modeColumn, leaseColumn], queue, (claim) => claim.place);
}
