// Charts of processed and failed jobs. The plot stretches to its box; its labels are HTML, which does not.

import { h, svg } from './dom.js';
import { compact, number } from './format.js';

const series = ['processed', 'failed'];
export const size = 1000;

/** The least round number that is at least n and has a round half. */
export function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return [1, 2, 3, 4, 6, 8, 10].map((step) => step * power).find((top) => top >= Math.max(n, 2) && top % 2 === 0);
}

function scale(points) {
  const top = ceiling(Math.max(0, ...points.flatMap((point) => series.map((name) => point[name]))));
  return { top, y: (value) => size - (value / top) * size };
}

export function frame(description, top, xLabels, marks, format = compact) {
  const labels = (kind, texts) => h('div', { class: kind, 'aria-hidden': 'true' }, texts.map((label) => h('span', {}, label)));
  return h('div', { class: 'chart' },
    labels('y', [top, top / 2, 0].map(format)),
    svg('svg', { viewBox: `0 0 ${size} ${size}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': description },
      [0, size / 2, size].map((y) => svg('line', { x1: 0, x2: size, y1: y, y2: y })),
      marks),
    labels('x', xLabels));
}

/** @param {{processed: string, failed: string}} figures */
export function legend(figures) {
  return h('div', { class: 'legend' }, series.map((name) => h('span', { class: name }, h('b', {}, figures[name]), ` ${name}`)));
}

/** Draws rates as lines that end at the right edge. */
export function rateChart(rates, windowMs) {
  const { top, y } = scale(rates);
  const x = (time) => Math.max(size - ((rates.at(-1).at - time) / windowMs) * size, 0);
  const marks = rates.length > 0 && series.map((name) => {
    const line = rates.map((point) => `${x(point.at)},${y(point[name])}`).join(' ');
    return svg('g', { class: name },
      svg('polygon', { points: `${x(rates[0].at)},${size} ${line} ${size},${size}` }),
      svg('polyline', { points: line }));
  });
  const ago = (ms) => `${ms / 60_000} min ago`;
  return frame('Jobs a second', top, [ago(windowMs), ago(windowMs / 2), 'now'], marks);
}

const dayName = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric', timeZone: 'UTC' });

/** Draws a bar a day, with the failed jobs as a part of the processed. */
export function dayChart(days) {
  const { top, y } = scale(days);
  const slot = size / days.length;
  const name = (day) => dayName.format(new Date(day.date));
  const marks = days.map((day, i) => svg('g', { class: 'day' },
    svg('title', {}, `${name(day)}: ${number(day.processed)} processed, ${number(day.failed)} failed`),
    svg('rect', { class: 'slot', x: i * slot, width: slot, height: size }),
    series.map((kind) => svg('rect', { class: kind, x: (i + 0.15) * slot, width: slot * 0.7, y: y(day[kind]), height: size - y(day[kind]) }))));
  return frame('Jobs a day', top, [days[0], days[days.length >> 1], days.at(-1)].map(name), marks);
}
