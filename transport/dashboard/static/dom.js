// Builds elements, and updates the page in place. Strings only ever become text nodes.

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */
/** @typedef {Record<string, string | number | boolean | Function | undefined>} Props */

const handlers = ['onclick', 'onchange', 'onsubmit'];

function fill(element, props, children) {
  for (const [name, value] of Object.entries(props)) {
    if (handlers.includes(name)) element[name] = value;
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/**
 * Makes an HTML element. Among siblings, data-key gives it an identity across updates.
 * @param {string} tag
 * @param {Props} [props]
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export const h = (tag, props = {}, ...children) => fill(document.createElement(tag), props, children);

/** Makes an SVG element, as h makes an HTML one. */
export const svg = (tag, props = {}, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), props, children);

/**
 * Gives the element with this id new content. It keeps the nodes that it can, so that
 * focus, typed text and selected text outlast a refresh.
 * @param {string} id
 * @param {...Child} children
 */
export function show(id, ...children) {
  updateChildren(document.getElementById(id), h('div', {}, children));
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ''}`;

function updateChildren(parent, model) {
  const spare = new Map();
  for (const node of parent.childNodes) spare.set(identity(node), [...(spare.get(identity(node)) ?? []), node]);
  const wanted = [...model.childNodes].map((fresh) => {
    const old = spare.get(identity(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  // Removing first spares the others a move, which would cost them the focus.
  for (const node of [...spare.values()].flat()) node.remove();
  wanted.forEach((node, i) => {
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
  });
}

function update(node, model) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== model.data) node.data = model.data;
    return node;
  }
  if (node instanceof HTMLInputElement) {
    node.checked = model.checked;
    if (node.defaultValue !== model.defaultValue) node.value = model.value;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name) && name !== 'open') node.removeAttribute(name); // open is the user's
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  for (const name of handlers) node[name] = model[name];
  updateChildren(node, model);
  return node;
}
