// @ts-check
// Charts of a job type's last hour or day, with a bar for each minute or hour.

import { ceiling, frame, size } from './charts.js';
import { h, svg } from './dom.js';
import { compact, duration, number } from './format.js';

/**
 * @typedef {Record<'processed' | 'failed' | 'wait_p50_ms' | 'wait_p95_ms' | 'run_p50_ms' | 'run_p95_ms', number>} Figures
 * @typedef {Figures & {start: string}} Period
 *
 * @typedef {object} Measure
 * @property {string} title
 * @property {{field: keyof Figures, name: string, style: string}[]} series the greater first, so that the lesser shows in front of it
 * @property {(value: number) => string} format
 * @property {(most: number) => number} top the end of an axis that reaches most
 */

const timeOfDay = new Intl.DateTimeFormat('en', { hour: '2-digit', minute: '2-digit', hourCycle: 'h23', timeZone: 'UTC' });

const roundCount = /** @type {(most: number) => number} */ (ceiling);

/** @param {number} ms */
function roundSpan(ms) {
  const unit = [86_400_000, 3_600_000, 60_000].find((each) => ms > each) ?? 1;
  return roundCount(ms / unit) * unit;
}

/**
 * @param {string} title
 * @param {'wait' | 'run'} phase
 * @returns {Measure}
 */
const timeMeasure = (title, phase) => ({
  title,
  series: [{ field: `${phase}_p95_ms`, name: '95th percentile', style: 'tail' }, { field: `${phase}_p50_ms`, name: 'median', style: 'median' }],
  format: duration,
  top: roundSpan,
});

/** @type {Measure[]} */
export const measures = [
  {
    title: 'Attempts',
    series: [{ field: 'processed', name: 'processed', style: 'processed' }, { field: 'failed', name: 'failed', style: 'failed' }],
    format: compact,
    top: roundCount,
  },
  timeMeasure('Waiting time', 'wait'),
  timeMeasure('Running time', 'run'),
];

/** @param {Measure} measure */
export const periodLegend = ({ series }) => h('div', { class: 'legend' }, series.map(({ name, style }) => h('span', { class: style }, name)));

/**
 * @param {Period[]} periods oldest first
 * @param {Measure} measure
 */
export function periodChart(periods, { title, series, format, top: topOf }) {
  const top = topOf(Math.max(0, ...periods.map((period) => period[series[0].field])));
  const slot = size / periods.length;
  /** @param {Period} period */
  const start = (period) => `${timeOfDay.format(new Date(period.start))} UTC`;
  const exact = format === compact ? number : format;
  const marks = periods.map((period, i) => svg('g', { class: 'day' },
    svg('title', {}, `${start(period)}: ${series.map(({ field, name }) => `${exact(period[field])} ${name}`).join(', ')}`),
    svg('rect', { class: 'slot', x: i * slot, width: slot, height: size }),
    series.map(({ field, style }) => {
      const height = (period[field] / top) * size;
      return svg('rect', { class: style, x: (i + 0.15) * slot, width: slot * 0.7, y: size - height, height });
    })));
  return frame(title, top, [0, periods.length >> 1, periods.length - 1].map((i) => start(periods[i])), marks, format);
}
