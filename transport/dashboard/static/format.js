// Turns numbers and times into text for people.

import { h } from './dom.js';

const whole = new Intl.NumberFormat('en');
const short = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

export const number = (n) => whole.format(n);
export const compact = (n) => short.format(n);
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

const spans = [['d', 86400], ['h', 3600], ['m', 60], ['s', 1]];

/** Gives a span in its two largest units, as in "3h 5m". */
export function duration(ms) {
  if (ms < 1000) return `${Math.round(ms)}ms`;
  const seconds = Math.floor(ms / 1000);
  const i = spans.findIndex(([, size]) => seconds >= size);
  const [unit, size] = spans[i];
  const [lesserUnit, lesserSize] = spans[i + 1] ?? ['', 1];
  const rest = Math.floor((seconds % size) / lesserSize);
  return `${number(Math.floor(seconds / size))}${unit}${rest ? ` ${rest}${lesserUnit}` : ''}`;
}

export function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(n || 1) / 10), 3);
  return `${number(Number((n / 1024 ** power).toFixed(1)))} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}

let skewMs = 0;

/** Makes times relative to the node's clock, which decides when things are due. */
export function setClock(now) {
  skewMs = Date.parse(now) - Date.now();
}

const utc = (time) => `${time.slice(0, 19).replace('T', ' ')} UTC`;

/** Shows an RFC 3339 time as "in 5m" or "5m ago", and exactly under the pointer. */
export function when(time) {
  if (!time) return undefined;
  const ms = Date.parse(time) - Date.now() - skewMs;
  const text = Math.abs(ms) < 1000 ? 'now' : ms > 0 ? `in ${duration(ms)}` : `${duration(-ms)} ago`;
  return h('time', { datetime: time, title: utc(time) }, text);
}

/** Shows an RFC 3339 time both exactly and as when does. */
export const exactly = (time) => time && [utc(time), h('span', { class: 'muted' }, ' · ', when(time))];
