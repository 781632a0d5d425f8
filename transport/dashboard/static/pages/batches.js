// Batches of jobs, and the jobs that report their progress.

import { get } from '../api.js';
import { deletion } from '../deletions.js';
import { count, exactly, number, when } from '../format.js';
import { listing } from '../listing.js';
import { badge, card, code, facts, heading, lines, link, meter, muted, note, text } from '../parts.js';
import { storyLink } from '../progress.js';

const callbackTones = { waiting: 'plain', enqueued: 'info', done: 'good' };
const callback = ({ state }) => (state === 'none' ? muted('none') : badge(state, callbackTones[state]));
const progress = ({ total, pending }) => [meter(total - pending, total), number(total - pending), muted(` of ${number(total)}`)];
const failed = (batch) => (batch.failed ? badge(number(batch.failed), 'bad') : muted('0'));
const openness = (batch) => (batch.committed ? badge('committed') : badge('open', 'warn'));

export const batchesPage = () => listing({
  title: 'Batches',
  about: 'The complete callback follows when every job has run, and the success callback when every job has succeeded.',
  source: 'batches',
  key: (batch) => batch.bid,
  rowActions: (batch) => [deletion('batch', `batches/${batch.bid}`, batch.description || batch.bid, 'Its jobs go on, but no further callback follows.')],
  search: { param: 'prefix', hint: 'Batch id starts with…' },
  filter: { param: 'state', choices: { unfinished: 'Unfinished', finished: 'Finished' } },
  columns: [
    { title: 'Batch', kind: 'wide', cell: (batch) => lines(link(`batches/${batch.bid}`, batch.description || batch.bid), code(batch.bid)) },
    { title: 'State', cell: openness },
    { title: 'Succeeded', cell: progress },
    { title: 'Failed', kind: 'number', cell: failed },
    { title: 'Complete', cell: (batch) => callback(batch.complete) },
    { title: 'Success', cell: (batch) => callback(batch.success) },
    { title: 'Created', cell: (batch) => when(batch.created_at) },
  ],
  empty: { title: 'No batches', hint: "A batch groups jobs, and enqueues a callback when they are through. Start one with your Faktory client's batch calls." },
});

function callbackFact(stage) {
  const children = stage.waiting_children;
  return [callback(stage), children > 0 && muted(` · waits for ${count(children, 'child batch', 'child batches')}`)];
}

export const batchPage = (bid) => ({
  title: 'Batch',
  gone: { title: 'There is no such batch', hint: ['It may have expired. ', link('batches', 'Back to the batches')] },
  load: (view) => get(`batches/${bid}`, {}, view.signal),
  draw: (batch) => [
    heading({ title: [text(batch.description || batch.bid), ' ', openness(batch)], parent: ['batches', 'Batches'] }),
    card('Batch', facts([
      ['ID', code(batch.bid)],
      ['Parent', batch.parent_bid && link(`batches/${batch.parent_bid}`, batch.parent_bid)],
      ['Succeeded', progress(batch)],
      ['Failed', [failed(batch), batch.failed > 0 && [
        muted(' · look in '), link('retries', 'Retries', { q: bid }), muted(' and '), link('dead', 'Dead', { q: bid }),
      ]]],
      ['Created', exactly(batch.created_at)],
      ['Expires', exactly(batch.expires_at)],
    ])),
    card('Callbacks', facts([
      ['Complete', callbackFact(batch.complete)],
      ['Success', callbackFact(batch.success)],
      ['Death', batch.death && callbackFact(batch.death)],
    ])),
  ],
});

const trackTones = { enqueued: 'plain', working: 'info', success: 'good', failed: 'warn', dead: 'bad' };

export const trackedPage = () => listing({
  title: 'Tracked',
  about: 'Jobs that report their state and progress.',
  source: 'tracks',
  search: { param: 'prefix', hint: 'Job id starts with…' },
  columns: [
    { title: 'Job', kind: 'wide', cell: (track) => [lines(storyLink(track.jid)), track.desc && note(text(track.desc))] },
    { title: 'State', cell: (track) => badge(track.state, trackTones[track.state]) },
    { title: 'Progress', cell: ({ percent }) => (percent === undefined ? muted('–') : [meter(percent, 100), `${number(percent)}%`]) },
    { title: 'Updated', cell: (track) => when(track.updated_at) },
  ],
  empty: { title: 'No job is tracked', hint: 'A job asks to be tracked when it is pushed:', example: '"custom": {"track": 1}' },
});
