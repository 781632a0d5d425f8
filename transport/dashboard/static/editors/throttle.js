// @ts-check
// The form for a queue's throttle.

import { put } from '../api.js';
import { durationText, formAction, optionalDuration, optionalNumber, unusedPath } from '../forms.js';

/** @typedef {{queue: string, ref: string, concurrency?: number, worker?: number, timeout_ms?: number}} Throttle */

/**
 * @param {string} label
 * @param {Throttle} [throttle] none for a new one
 */
export const throttleEditor = (label, throttle) => formAction({
  label,
  needs: 'PUT throttles/*',
  title: throttle ? 'Throttle' : 'New throttle',
  fields: [
    { name: 'queue', label: 'Queue', value: throttle?.queue, required: true, fixed: Boolean(throttle) },
    { name: 'concurrency', label: 'In the cluster', kind: 'number', value: throttle?.concurrency || '', hint: 'How many of its jobs may run at once.' },
    { name: 'worker', label: 'For each worker', kind: 'number', value: throttle?.worker || '' },
    { name: 'timeout', label: 'A job counts for', value: durationText(throttle?.timeout_ms), example: '60s', hint: 'If empty, for as long as it is reserved.' },
  ],
  save: async ({ queue, concurrency, worker, timeout }) => {
    const limits = { concurrency: optionalNumber(concurrency), worker: optionalNumber(worker), timeout_ms: optionalDuration('The time', timeout) };
    await put(throttle ? `throttles/${throttle.ref}` : await unusedPath('throttles', queue), limits);
    return 'Saved the throttle.';
  },
});
