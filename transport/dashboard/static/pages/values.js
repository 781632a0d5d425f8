// Keys, counters, lists and barriers.

import { get } from '../api.js';
import { deletable } from '../deletions.js';
import { bytes, duration, number } from '../format.js';
import { byPrefix, listing } from '../listing.js';
import { block, card, code, facts, heading, lines, link, meter, muted, note, text } from '../parts.js';

const nameColumn = (section) => ({
  title: 'Key',
  kind: 'wide',
  cell: ({ key, ref }) => lines(section ? link(`${section}/${ref}`, key) : text(key)),
});
const valueColumns = [
  { title: 'Value', kind: 'wide', cell: ({ value }) => note(code(value.text + (value.truncated ? '…' : ''))) },
  { title: 'Size', kind: 'number', cell: ({ value }) => bytes(value.bytes) },
];
const expiry = (key) => (key.ttl_ms === undefined ? muted('never') : `in ${duration(key.ttl_ms)}`);

export const keysPage = () => listing({
  title: 'Keys',
  about: 'Values that clients share by name.',
  source: 'keys',
  ...deletable('key', 'keys'),
  search: byPrefix,
  columns: [nameColumn('keys'), ...valueColumns, { title: 'Expires', cell: expiry }],
  empty: { title: 'No keys', hint: 'A dflockd client stores one with kset.' },
});

export const keyPage = (ref) => ({
  title: 'Key',
  gone: { title: 'There is no such key', hint: ['It has expired or been deleted. ', link('keys', 'Back to the keys')] },
  load: (view) => get(`keys/${ref}`, {}, view.signal),
  draw: (key) => [
    heading({ title: text(key.key), parent: ['keys', 'Keys'] }),
    card('Value', [facts([['Size', bytes(key.value.bytes)], ['Expires', expiry(key)]]), block(key.value.text)]),
    key.value.base64 && card('Exact bytes, in base64', block(key.value.base64), muted('The value is not UTF-8.')),
  ],
});

export const countersPage = () => listing({
  title: 'Counters',
  about: 'Numbers that clients change atomically.',
  source: 'counters',
  ...deletable('counter', 'counters'),
  search: byPrefix,
  columns: [nameColumn(), { title: 'Value', kind: 'number', cell: (counter) => number(BigInt(counter.value)) }],
  empty: { title: 'No counters', hint: 'A dflockd client starts one with incr or cset.' },
});

export const listsPage = () => listing({
  title: 'Lists',
  about: 'Lists that clients push to and pop from.',
  source: 'lists',
  ...deletable('list', 'lists'),
  search: byPrefix,
  columns: [
    nameColumn('lists'),
    { title: 'Length', kind: 'number', cell: (list) => number(list.length) },
    { title: 'Blocked pops', kind: 'number', cell: (list) => number(list.waiters) },
  ],
  empty: { title: 'No lists', hint: 'A dflockd client starts one with lpush or rpush.' },
});

/** The name that a ref stands for. */
function nameOf(ref) {
  const [, encoded] = /^base64:((?:[\w-]{4})*(?:[\w-]{2,3})?)$/.exec(ref) ?? [];
  if (encoded === undefined) return ref;
  const raw = atob(encoded.replaceAll('-', '+').replaceAll('_', '/'));
  return new TextDecoder().decode(Uint8Array.from(raw, (byte) => byte.charCodeAt(0)));
}

export const listPage = (ref) => ({
  ...listing({
    title: text(nameOf(ref)),
    parent: ['lists', 'Lists'],
    source: `lists/${ref}/items`,
    key: (item) => item.index,
    columns: [{ title: 'Index', kind: 'narrow', cell: (item) => number(item.index) }, ...valueColumns],
    empty: { title: 'This list is empty', hint: 'Its items would show here, from the left.' },
  }),
  title: 'List',
  gone: { title: 'There is no such list', hint: link('lists', 'Back to the lists') },
});

export const barriersPage = () => listing({
  title: 'Barriers',
  about: 'Rounds that wait for more participants.',
  source: 'barriers',
  search: byPrefix,
  columns: [nameColumn(), { title: 'Arrived', cell: (b) => [meter(b.waiting, b.count), number(b.waiting), muted(` of ${number(b.count)}`)] }],
  empty: { title: 'Nobody waits at a barrier', hint: 'A barrier shows here from the first bwait of a round until the last.' },
});
