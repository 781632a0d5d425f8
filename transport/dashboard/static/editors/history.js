// @ts-check
// The form for how much the history of ended jobs keeps.

import { put } from '../api.js';
import { durationText, formAction, optionalDuration } from '../forms.js';

const mebibyte = 1 << 20;

/** @typedef {{history_jobs: number, history_bytes: number, history_ms: number, history_args?: boolean}} HistoryLimits */

/** @param {HistoryLimits} limits */
export const historyEditor = (limits) => formAction({
  label: 'Edit',
  needs: 'PUT retention',
  title: 'History of ended jobs',
  fields: [
    { name: 'jobs', label: 'Most jobs', kind: 'number', value: limits.history_jobs, required: true, hint: 'What is beyond a limit is forgotten at once. 0 keeps none.' },
    { name: 'size', label: 'Most MiB', kind: 'number', value: limits.history_bytes / mebibyte, required: true },
    { name: 'age', label: 'Longest time', value: durationText(limits.history_ms) || '0', example: '7d', required: true },
    { name: 'args', label: 'Arguments and custom', value: limits.history_args ? 'kept' : '', choices: { '': 'purged when a job ends', kept: 'kept' } },
  ],
  save: async ({ jobs, size, age, args }) => {
    await put('retention', {
      history_jobs: Number(jobs),
      history_bytes: Math.round(Number(size) * mebibyte),
      history_ms: optionalDuration('The time', age),
      history_args: Boolean(args),
    });
    return 'Saved the limits of the history.';
  },
});
