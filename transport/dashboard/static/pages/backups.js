// @ts-check
// The overview's card for automatic backups.

import { bytes, duration, exactly } from '../format.js';
import { badge, card, code, facts, muted, text } from '../parts.js';

/**
 * @typedef {object} Backups as in /v1/status
 * @property {string} to
 * @property {number} every_seconds
 * @property {boolean} [encrypted]
 * @property {string} [last_name]
 * @property {string} [last_at]
 * @property {number} [last_bytes]
 * @property {string} [problem]
 */

/** @param {Backups} backups */
function state({ problem, last_at: last }) {
  if (problem) return badge('failing', 'bad');
  return last ? badge('up to date', 'good') : badge('none yet');
}

/** @param {Backups} backups */
export const backupsCard = (backups) => card('Backups', facts([
  ['To', [code(backups.to), muted(` · every ${duration(backups.every_seconds * 1000)} · ${backups.encrypted ? 'encrypted' : 'not encrypted'}`)]],
  ['Latest', exactly(backups.last_at)],
  ['File', backups.last_name && [code(backups.last_name), muted(` · ${bytes(backups.last_bytes ?? 0)}`)]],
  ['Problem', backups.problem && text(backups.problem)],
]), state(backups));
