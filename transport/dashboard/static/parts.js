// The small pieces that pages are made of.

import { withQuery } from './api.js';
import { h, svg } from './dom.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {'good' | 'warn' | 'bad' | 'info' | 'plain'} Tone */

/** The address of a page of the dashboard. */
export const address = (path, query) => `#/${withQuery(path, query)}`;

/** Users' text. bdi keeps its direction marks from reordering what is around it. */
export const text = (value) => h('bdi', {}, value);
export const code = (value) => h('bdi', { class: 'code' }, value);
export const muted = (...children) => h('span', { class: 'muted' }, children);
export const link = (path, label, query) => h('a', { href: address(path, query) }, text(label));

/** @param {Tone} [tone] */
export const badge = (label, tone = 'plain') => h('span', { class: `badge ${tone}` }, text(label));

function line(kind, content) {
  const element = h('div', { class: kind }, content);
  element.title = element.textContent;
  return element;
}

/** A table cell's main line above a quieter one. Each is cut to the column's width, and whole under the pointer. */
export const lines = (first, second) => [line('line', first), second && line('line muted', second)];

/** Text in a table cell that has no page of its own, and so wraps. */
export const note = (content) => h('div', { class: 'note' }, content);

/** A bar that is filled to part's share of whole. */
export function meter(part, whole) {
  const width = whole > 0 ? Math.min(Math.max(part / whole, 0), 1) * 100 : 0;
  return svg('svg', { class: 'meter', 'aria-hidden': 'true' }, svg('rect', { width: `${width}%`, height: '100%' }));
}

/**
 * The top of a page.
 * @param {{title: Child, about?: Child, parent?: [string, string], tools?: Child}} page parent is a path and its name
 */
export function heading({ title, about, parent, tools }) {
  return h('header', { class: 'heading' },
    h('div', {},
      parent && h('p', { class: 'parent' }, link(...parent), ' /'),
      h('h1', {}, title),
      about && h('p', { class: 'muted' }, about)),
    h('div', { class: 'tools' }, tools));
}

export function card(title, body, aside) {
  return h('section', { class: 'card', 'data-key': title }, h('header', {}, h('h2', {}, title), aside), body);
}

/** @param {[string, Child][]} pairs those without a value are left out */
export function facts(pairs) {
  return h('dl', { class: 'facts' },
    pairs.filter(([, value]) => value).map(([name, value]) => h('div', {}, h('dt', {}, name), h('dd', {}, value))));
}

export const block = (content) => h('pre', { tabindex: 0 }, content);

/**
 * What stands in place of an empty table.
 * @param {{title: string, hint?: Child, example?: string}} state
 */
export function empty({ title, hint, example }) {
  return h('div', { class: 'empty', 'data-key': 'empty' }, h('h2', {}, title), hint && h('p', {}, hint), example && block(example));
}

/** @param {Tone} tone */
export function banner(tone, title, detail) {
  return h('p', { class: `banner ${tone}` }, h('strong', {}, title), ' ', detail);
}

/**
 * @template T
 * @typedef {object} Column
 * @property {Child} title
 * @property {(item: T) => Child} cell
 * @property {'wide' | 'narrow' | 'number' | 'tools' | 'pick'} [kind] wide columns share the spare width
 */

/**
 * @template T
 * @param {Column<T>[]} columns
 * @param {T[]} items
 * @param {(item: T, index: number) => string | number} keyOf
 */
export function table(columns, items, keyOf) {
  // On a phone each row becomes a card, whose fields take their names from data-label.
  const cell = (item, { title, cell, kind }) =>
    h('td', { class: kind, 'data-label': typeof title === 'string' && title }, h('div', {}, cell(item)));
  return h('div', { class: 'table', 'data-key': 'table' }, h('table', {},
    h('thead', {}, h('tr', {}, columns.map(({ title, kind }) => h('th', { class: kind, scope: 'col' }, title)))),
    h('tbody', {}, items.map((item, i) => h('tr', { 'data-key': keyOf(item, i) }, columns.map((column) => cell(item, column)))))));
}

/**
 * A row of links, of which one is the current.
 * @param {{label: string, href: string, current: boolean}[]} choices
 */
export function tabs(choices) {
  return h('div', { class: 'tabs' }, choices.map(({ label, href, current }) => h('a', { href, 'aria-current': current && 'true' }, label)));
}
