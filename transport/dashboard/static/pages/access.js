// @ts-check
// The named tokens, and the log of who changed what.

import { post, remove } from '../api.js';
import { h } from '../dom.js';
import { when } from '../format.js';
import { formAction, optionalDuration } from '../forms.js';
import { listing } from '../listing.js';
import { badge, block, code, lines, link, muted, note, text } from '../parts.js';

/**
 * @typedef {{name: string, ref: string, role: string, created_at: string, expires_at?: string}} Token
 * @typedef {{id: number, at: string, actor: string, address: string, action: string, target: string}} AuditRecord
 */

const roles = {
  viewer: 'viewer: reads all that the dashboard shows',
  metrics: 'metrics: reads metrics, status and counts',
  app: 'app: pushes and follows jobs, and takes locks',
  operator: 'operator: also retries, deletes and pauses',
  admin: 'admin: all, including rules that run commands',
};

/** @param {string} secret */
function showSecret(secret) {
  const dialog = /** @type {HTMLDialogElement} */ (document.getElementById('question'));
  dialog.replaceChildren(h('div', {},
    h('h2', { id: 'question-title' }, 'Copy the secret now'),
    block(secret),
    h('p', {}, 'The cluster keeps only its hash, so it cannot be shown again.'),
    h('div', { class: 'tools' }, h('button', { type: 'button', onclick: () => dialog.close() }, 'Done'))));
  dialog.addEventListener('close', () => dialog.open || dialog.replaceChildren(), { once: true });
  dialog.showModal();
}

const creation = () => formAction({
  label: 'New token',
  title: 'New token',
  needs: 'POST tokens',
  fields: [
    { name: 'name', label: 'Name', required: true, hint: 'The audit log shows it as the actor.' },
    { name: 'role', label: 'Role', choices: roles },
    { name: 'lifetime', label: 'Expires in', example: '90d', hint: 'If empty, never.' },
  ],
  save: async ({ name, role, lifetime }) => {
    const { secret } = await post('tokens', { name: name.trim(), role, expires_in_ms: optionalDuration('The time', lifetime) });
    showSecret(secret);
    return 'Created the token.';
  },
});

/**
 * @param {Token} token
 * @returns {import('../actions.js').Action}
 */
const revocation = ({ name, ref }) => ({
  label: 'Revoke',
  needs: `DELETE tokens/${ref}`,
  ask: { title: 'Revoke this token?', subject: name, consequence: 'Every node refuses it at once. This cannot be undone.' },
  run: () => remove(`tokens/${ref}`).then(() => 'Revoked the token.'),
});

/** @type {import('../parts.js').Column<Token>[]} */
const tokenColumns = [
  { title: 'Token', kind: 'wide', cell: ({ name }) => lines(link('audit', name, { actor: name })) },
  { title: 'Role', cell: ({ role }) => badge(role, role === 'admin' ? 'warn' : 'plain') },
  { title: 'Created', cell: (token) => when(token.created_at) },
  { title: 'Expires', cell: (token) => when(token.expires_at) ?? muted('never') },
];

export const tokensPage = () => listing({
  title: 'Tokens',
  about: 'Named tokens for the HTTP API, the command line and this dashboard. A name leads to what it has changed.',
  source: 'tokens',
  columns: tokenColumns,
  create: creation,
  rowActions: (token) => [revocation(token)],
  empty: { title: 'No named tokens', hint: 'They can be made once the nodes have --http-token, which stays an admin.' },
});

/** @type {import('../parts.js').Column<AuditRecord>[]} */
const auditColumns = [
  { title: 'When', cell: (record) => when(record.at) },
  { title: 'Actor', cell: ({ actor, address }) => lines(link('audit', actor, { actor }), code(address)) },
  { title: 'Action', cell: (record) => text(record.action) },
  { title: 'Target', kind: 'wide', cell: ({ target }) => (target ? note(code(target)) : muted('–')) },
];

export const auditPage = () => listing({
  title: 'Audit log',
  about: 'Administrative changes, over HTTP and the wire protocols, the latest first.',
  source: 'audit',
  key: (record) => String(record.id),
  search: { param: 'q', hint: 'Search actors, actions and targets' },
  scopes: { actor: 'actor' },
  columns: auditColumns,
  empty: { title: 'Nothing has been changed', hint: 'Pausing a queue or setting a rule would show here. Ordinary jobs and locks do not.' },
});
