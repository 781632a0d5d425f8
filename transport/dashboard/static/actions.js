// Buttons that change something: they ask first if it destroys, and say how it went.

import { remove } from './api.js';
import { h, show } from './dom.js';
import { may } from './identity.js';
import { block } from './parts.js';

/**
 * @typedef {object} Action
 * @property {string} label
 * @property {string} needs the request that it makes, as may takes it
 * @property {() => Promise<string>} [run] resolves to what to tell the user
 * @property {() => void} [open] opens a form, in place of run
 * @property {Question | (() => Promise<Question>)} [ask] for an action that cannot be undone
 *
 * @typedef {{title: string, subject?: string, consequence: string}} Question
 */

const noticeMs = 6000;
let noticeTimer;

/** Dispatches "done" when an action has ended, well or not. */
export const actions = new EventTarget();

/** @param {Action} action it gets no button if the user may not take it */
export function button(action) {
  if (!may(action.needs)) return undefined;
  return h('button', { type: 'button', class: action.ask && 'danger', onclick: action.open ?? (() => perform(action)) }, action.label);
}

/** A column of buttons. Falsy actions are left out. */
export const actionColumn = (actionsOf) => ({
  title: h('span', { class: 'unseen' }, 'Actions'),
  kind: 'tools',
  cell: (item) => actionsOf(item).filter(Boolean).map(button),
});

/** The action that removes an item of a collection. */
export const removal = (noun, path, subject, consequence) => ({
  label: 'Remove',
  needs: `DELETE ${path}`,
  ask: { title: `Remove this ${noun}?`, subject, consequence },
  run: () => remove(path).then(() => `Removed the ${noun}.`),
});

export async function perform({ label, run, ask }) {
  let question = ask;
  if (typeof ask === 'function') {
    notify('busy', 'Counting…');
    question = await ask().catch((error) => notify('bad', `${label} failed: ${error.message}.`));
    if (!question) return;
    show('notice');
  }
  if (question && !(await confirmed(label, question))) return;
  notify('busy', 'Working…');
  try {
    notify('good', await run());
  } catch (error) {
    const unknown = error.status === 0 || error.status === 504;
    notify('bad', `${label} ${unknown ? 'may or may not have taken effect' : 'failed'}: ${error.message}.`);
  }
  actions.dispatchEvent(new Event('done'));
}

/** Only good news leaves by itself. */
export function notify(tone, message) {
  const dismiss = () => show('notice');
  clearTimeout(noticeTimer);
  show('notice', h('p', { class: tone }, message, tone === 'bad' && h('button', { type: 'button', onclick: dismiss }, 'Dismiss')));
  if (tone === 'good') noticeTimer = setTimeout(dismiss, noticeMs);
}

/** @param {Question} question */
function confirmed(label, { title, subject, consequence }) {
  const dialog = document.getElementById('question');
  return new Promise((resolve) => {
    const answer = (yes) => () => {
      resolve(yes);
      dialog.close();
    };
    dialog.replaceChildren(h('div', {},
      h('h2', { id: 'question-title' }, title),
      subject && block(subject),
      h('p', {}, consequence),
      h('div', { class: 'tools' },
        h('button', { type: 'button', autofocus: true, onclick: answer(false) }, 'Cancel'),
        h('button', { type: 'button', class: 'destroy', onclick: answer(true) }, label))));
    dialog.oncancel = () => resolve(false);
    dialog.showModal();
  });
}
