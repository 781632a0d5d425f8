// @ts-check
// The actions that delete keys, counters, lists and batches.

import { remove, withQuery } from './api.js';
import { count } from './format.js';

/** @typedef {import('./actions.js').Action} Action */

const consequence = 'This cannot be undone.';

/**
 * @param {string} noun
 * @param {string} path the item's, in the API
 * @param {string} subject its name
 * @param {string} [more] what else follows
 * @returns {Action}
 */
export const deletion = (noun, path, subject, more = '') => ({
  label: 'Delete',
  needs: `DELETE ${path}`,
  ask: { title: `Delete this ${noun}?`, subject, consequence: `${more} ${consequence}`.trim() },
  run: () => remove(path).then(() => `Deleted the ${noun}.`),
});

/**
 * The part of a listing that deletes one item, those that match its search, or all.
 * @param {string} noun
 * @param {string} source the collection's path in the API
 */
export const deletable = (noun, source) => ({
  /** @param {{key: string, ref: string}} item */
  rowActions: ({ key, ref }) => [deletion(noun, `${source}/${ref}`, key)],
  /**
   * @param {import('./main.js').View} view
   * @param {number} total
   * @returns {Action[]}
   */
  allActions: ({ query: { prefix } }, total) => [{
    label: prefix ? 'Delete matching' : 'Delete all',
    needs: `DELETE ${source}`,
    ask: prefix
      ? { title: `Delete every ${noun} whose name starts with this?`, subject: prefix, consequence }
      : { title: `Delete all ${count(total, noun)}?`, consequence },
    run: () => remove(withQuery(source, prefix ? { prefix } : { all: 'true' })).then(({ changed }) => `Deleted ${count(changed, noun)}.`),
  }],
});
