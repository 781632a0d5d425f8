// Makes a page of a collection of the API: search, filter, table, selection and paging.
// It holds one page of items at a time, so the collection's size does not matter.

import { actionColumn, button } from './actions.js';
import { get } from './api.js';
import { h } from './dom.js';
import { count, number } from './format.js';
import { may } from './identity.js';
import { address, empty, heading, muted, table, tabs, text } from './parts.js';

/** @typedef {import('./actions.js').Action} Action */
/** @typedef {import('./main.js').View} View */

/**
 * @template T
 * @typedef {object} Listing
 * @property {string} title
 * @property {string} [about]
 * @property {string} source the collection's path in the API
 * @property {import('./api.js').Query} [query] parameters that every request has
 * @property {{param: string, hint: string}} [search]
 * @property {{param: string, choices: Record<string, string>}} [filter] labels by value
 * @property {Record<string, string>} [scopes] labels of further parameters, which links from other pages set
 * @property {import('./parts.js').Column<T>[]} columns
 * @property {(item: T) => string} [key] ref by default
 * @property {(item: T) => (Action | false)[]} [rowActions]
 * @property {(keys: string[]) => Action[]} [pickedActions] makes rows selectable
 * @property {(view: View, total: number) => Action[]} [allActions]
 * @property {() => Action} [create] its button stands beside the title
 * @property {{title: string, hint: string, example?: string}} empty
 */

const pageSize = 25;
// The API scans only so far for each request, so a search of a large set takes several.
const maxRequestsPerPage = 100;

export const byPrefix = { param: 'prefix', hint: 'Name starts with…' };

/**
 * @param {Listing<any>} spec
 * @returns {import('./main.js').Page}
 */
export function listing(spec) {
  return {
    title: spec.title,
    load: (view) => loadItems(spec, view),
    draw: (page, view) => [heading({ ...spec, tools: spec.create && button(spec.create()) }), drawItems(spec, page, view)],
  };
}

/** The parameters of the view's address that pick among the items. */
function narrowing({ search, filter, scopes = {} }, view) {
  const params = [search?.param, filter?.param, ...Object.keys(scopes)].filter((param) => view.query[param]);
  return Object.fromEntries(params.map((param) => [param, view.query[param]]));
}

/** Loads the page of items at the view's cursor. */
export async function loadItems(spec, view) {
  const page = { items: [], next: view.cursors.at(-1), total: 0 };
  for (let i = 0; i < maxRequestsPerPage; i++) {
    const query = { ...spec.query, ...narrowing(spec, view), cursor: page.next, limit: pageSize - page.items.length };
    const reply = await get(spec.source, query, view.signal);
    page.items.push(...reply.items);
    page.next = reply.next_cursor;
    page.total = reply.total;
    if (!page.next || page.items.length >= pageSize) break;
  }
  return page;
}

/** Draws what loadItems returned. */
export function drawItems(spec, page, view) {
  const keyOf = spec.key ?? ((item) => item.ref);
  const narrowed = Object.keys(narrowing(spec, view)).length > 0;
  if (page.total === 0 && !narrowed) return h('section', { class: 'card' }, empty(spec.empty));
  const columns = [
    spec.pickedActions?.([]).some(({ needs }) => may(needs)) && pickColumn(page.items.map(keyOf), keyOf, view),
    ...spec.columns,
    spec.rowActions && actionColumn(spec.rowActions),
  ];
  return h('section', { class: 'card' },
    toolbar(spec, page, view),
    page.items.length ? table(columns.filter(Boolean), page.items, keyOf) : empty(nothingFound(page, view)),
    pager(page, view, narrowed || Boolean(spec.query?.wid)));
}

function nothingFound(page, view) {
  if (page.next) return { title: 'Nothing so far', hint: 'Next looks further.' };
  if (view.cursors.length) return { title: 'Nothing further', hint: 'Previous leads back.' };
  return { title: 'Nothing matches', hint: h('a', { href: address(view.path) }, 'Show all') };
}

function toolbar(spec, page, view) {
  const picked = [...view.picked];
  const bulk = picked.length ? spec.pickedActions(picked) : (page.items.length && spec.allActions?.(view, page.total)) || [];
  if (!spec.search && !spec.filter && !bulk.length) return undefined;
  return h('header', {},
    spec.search && searchBox(spec.search, view),
    spec.filter && filterTabs(spec.filter, view),
    Object.entries(spec.scopes ?? {}).map(([param, label]) => view.query[param] && scopeChip(param, label, view)),
    h('div', { class: 'tools', 'data-key': 'bulk' }, picked.length > 0 && muted(`${picked.length} selected`), bulk.map(button)));
}

function searchBox({ param, hint }, view) {
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = address(view.path, { ...view.query, [param]: event.target.elements.search.value });
  };
  return h('form', { role: 'search', onsubmit },
    h('input', { id: 'search', type: 'search', value: view.query[param] ?? '', placeholder: hint, 'aria-label': hint, autocomplete: 'off', spellcheck: 'false' }),
    h('kbd', { 'aria-hidden': 'true' }, '/'));
}

function scopeChip(param, label, view) {
  const without = h('a', { href: address(view.path, { ...view.query, [param]: '' }), 'aria-label': `Show any ${label}` }, '✕');
  return h('div', { class: 'scope', 'data-key': param }, muted(label), text(view.query[param]), without);
}

function filterTabs({ param, choices }, view) {
  return tabs(Object.entries({ '': 'All', ...choices }).map(([value, label]) => ({
    label,
    href: address(view.path, { ...view.query, [param]: value }),
    current: value === (view.query[param] ?? ''),
  })));
}

function pickColumn(allKeys, keyOf, view) {
  const box = (label, keys) => h('input', {
    type: 'checkbox',
    'aria-label': label,
    checked: keys.every((key) => view.picked.has(key)),
    onchange: ({ target }) => {
      for (const key of keys) view.picked[target.checked ? 'add' : 'delete'](key);
      view.redraw();
    },
  });
  return { kind: 'pick', title: box('Select this page', allKeys), cell: (item) => box('Select', [keyOf(item)]) };
}

function pager(page, view, narrowed) {
  const { cursors } = view;
  const turn = (label, possible, to) => h('button', { type: 'button', disabled: !possible, onclick: () => view.turnTo(to) }, label);
  const shown = narrowed ? `${count(page.items.length, 'match', 'matches')} shown, among` : `${number(page.items.length)} of`;
  return h('footer', {},
    muted(`${shown} ${number(page.total)}`, view.picked.size > 0 && ' · held still while rows are selected'),
    (cursors.length > 0 || page.next) && h('div', { class: 'tools' },
      muted(`Page ${cursors.length + 1}`),
      turn('Previous', cursors.length > 0, cursors.slice(0, -1)),
      turn('Next', page.next, [...cursors, page.next])));
}
