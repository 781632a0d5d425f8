// @ts-check
// Forms that create or change something. The API judges the values, and a form stays open until it accepts them.

import { actions, notify } from './actions.js';
import { ApiError, get, parseJSON } from './api.js';
import { h } from './dom.js';
import { refOf } from './refs.js';

/**
 * @typedef {Record<string, string>} Values what is typed into the fields that show, by name
 *
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {string | number} [value]
 * @property {string} [example]
 * @property {string} [hint]
 * @property {Record<string, string>} [choices] labels by value
 * @property {'number' | 'lines'} [kind] one line of text by default
 * @property {boolean} [required]
 * @property {boolean} [fixed] it is shown, but cannot be changed
 * @property {(values: Values) => boolean} [when] whether it shows
 *
 * @typedef {object} Form
 * @property {string} label of the button that opens it
 * @property {string} needs as in an action
 * @property {string} title
 * @property {Field[]} fields
 * @property {(values: Values) => Promise<string>} save resolves to what to tell the user
 *
 * @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} Control
 */

/**
 * @param {Form} form
 * @returns {import('./actions.js').Action}
 */
export const formAction = (form) => ({ label: form.label, needs: form.needs, open: () => open(form) });

/** @param {Form} form */
function open({ title, fields, save }) {
  const dialog = /** @type {HTMLDialogElement} */ (document.getElementById('editor'));
  const rows = fields.map(row);
  const complaint = h('p', { class: 'banner bad', role: 'alert', hidden: true });
  const submit = h('button', { type: 'submit', class: 'primary' }, 'Save');
  /** @param {typeof rows} some */
  const valuesOf = (some) => Object.fromEntries(some.map(({ field, control }) => [field.name, control.value]));

  const showRelevant = () => {
    const values = valuesOf(rows);
    // A disabled control is not validated, so a hidden one cannot block the form.
    for (const { field, control, element } of rows) element.hidden = control.disabled = field.when?.(values) === false;
  };
  /** @param {SubmitEvent} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.toggleAttribute('disabled', true);
    try {
      notify('good', await save(valuesOf(rows.filter(({ control }) => !control.disabled))));
      if (submit.isConnected) dialog.close();
    } catch (error) {
      complaint.textContent = refusal(/** @type {Error} */ (error));
      complaint.hidden = false;
      complaint.scrollIntoView({ block: 'nearest' });
      if (!dialog.open || !submit.isConnected) notify('bad', complaint.textContent);
    }
    submit.toggleAttribute('disabled', false);
    actions.dispatchEvent(new Event('done'));
  };

  showRelevant();
  dialog.oninput = showRelevant;
  dialog.replaceChildren(h('form', { onsubmit },
    h('h2', { id: 'editor-title' }, title),
    rows.map(({ element }) => element),
    complaint,
    h('div', { class: 'tools' }, h('button', { type: 'button', onclick: () => dialog.close() }, 'Cancel'), submit)));
  dialog.showModal();
  rows.find(({ field }) => !field.fixed)?.control.focus();
}

/** @param {Error} error */
function refusal(error) {
  const unknown = error instanceof ApiError && (error.status === 0 || error.status === 504);
  return `${unknown ? 'This may or may not have been saved' : 'Not saved'}: ${error.message}.`;
}

/** @param {Field} field */
function row(field) {
  const control = /** @type {Control} */ (controlOf(field));
  if (field.value !== undefined) control.value = String(field.value);
  const element = h('label', {}, h('span', {}, field.label), control, field.hint && h('small', {}, field.hint));
  return { field, control, element };
}

/** @param {Field} field */
function controlOf({ name, example, choices, kind, required, fixed }) {
  if (choices) return h('select', { name }, Object.entries(choices).map(([value, label]) => h('option', { value }, label)));
  const props = { name, required, readonly: fixed, placeholder: example, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' };
  if (kind === 'lines') return h('textarea', { ...props, rows: 2 });
  return h('input', kind === 'number' ? { ...props, type: 'number', step: 'any' } : { ...props, type: 'text' });
}

/**
 * A field's text without the space around it, or undefined if that leaves nothing, so that a request omits it.
 * @param {string | undefined} typed
 */
export const optional = (typed) => typed?.trim() || undefined;

/** @param {string | undefined} typed */
export const optionalNumber = (typed) => (optional(typed) ? Number(typed) : undefined);

/**
 * The API takes a duration as text in any field, but would read a bare number as milliseconds.
 * @param {string} label
 * @param {string | undefined} typed
 */
export function optionalDuration(label, typed) {
  const text = optional(typed);
  if (text && Number(text)) throw new Error(`${label} needs a unit, as in ${text}s`);
  return text;
}

/**
 * A span as a field would take it back, in the largest unit that loses nothing. None gives an empty field.
 * @param {number | undefined} ms
 */
export function durationText(ms) {
  if (!ms) return '';
  const [unit, size] = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 }).find(([, each]) => ms % each === 0) ?? ['ms', 1];
  return `${ms / size}${unit}`;
}

/**
 * @param {string} label
 * @param {string | undefined} typed
 * @returns {unknown}
 */
export function optionalJSON(label, typed) {
  try {
    return optional(typed) && parseJSON(typed);
  } catch (error) {
    throw new Error(`${label} must be JSON: ${/** @type {Error} */ (error).message}`);
  }
}

/**
 * The API's path for a new item. A PUT replaces, so a name that is in use is refused here.
 * @param {string} source the collection's path
 * @param {string} typed
 */
export async function unusedPath(source, typed) {
  const name = typed.trim();
  const { items } = await get(source, { prefix: name, limit: 1 });
  if (items[0]?.ref === refOf(name)) throw new Error(`${name} exists already; edit it instead`);
  return `${source}/${refOf(name)}`;
}
