// Shows the page that the address names, and keeps it fresh.

import { actions } from './actions.js';
import { h, show } from './dom.js';
import { compact } from './format.js';
import { identity, may, signIn } from './identity.js';
import { address, banner, empty, heading, muted, text } from './parts.js';
import { pulse, takePulse, warnings } from './pulse.js';
import { menu, menuSources, pageAt } from './routes.js';

/**
 * @typedef {object} Page
 * @property {string} title
 * @property {(view: View) => Promise<any>} load
 * @property {(data: any, view: View) => import('./dom.js').Child} draw
 * @property {boolean} [still] it is too costly to refresh by itself
 * @property {{title: string, hint: import('./dom.js').Child}} [gone] what to say if load meets a 404
 */

const refreshMs = 2000;
// A page that is slow to load, such as a search of a million jobs, rests this many times as long.
const restFactor = 10;
const maxRestMs = 15_000;

const noPage = { title: 'Not found', load: async () => ({}), draw: () => h('section', { class: 'card' }, empty({ title: 'There is no such page' })) };

/** @type {View} the current one */
let view;
let live = true;
const resting = () => !live || document.hidden;

/** One visit to one address. */
export class View {
  /** The keys of the selected rows. */
  picked = new Set();
  /** The cursors that led to this page of a listing. The browser's history keeps them. */
  cursors = history.state?.cursors ?? [];
  #page;
  #data;
  #error;
  #timer;
  #loading = new AbortController();

  constructor(hash) {
    const [, path, query] = /^#?\/?([^?]*)\??(.*)$/.exec(hash);
    this.path = path;
    this.query = Object.fromEntries(new URLSearchParams(query));
    this.#page = pageAt(path) ?? noPage;
    document.title = `${this.#page.title} · trivet`;
  }

  /** Aborts when what is being loaded is no longer wanted. */
  get signal() {
    return this.#loading.signal;
  }

  stop() {
    clearTimeout(this.#timer);
    this.#loading.abort();
  }

  async reload() {
    this.stop();
    const { signal } = (this.#loading = new AbortController());
    const began = performance.now();
    const [data, error] = await this.#page.load(this).then((loaded) => [loaded], (failure) => [this.#data, failure]);
    if (signal.aborted) return;
    if (this.picked.size === 0) [this.#data, this.#error] = [data, error];
    this.redraw();
    if (this.#page.still && !error) return;
    const restMs = error ? 0 : Math.min((performance.now() - began) * restFactor, maxRestMs);
    this.#reloadIn(Math.max(restMs, refreshMs));
  }

  #reloadIn(ms) {
    this.#timer = setTimeout(() => (resting() || this.picked.size ? this.#reloadIn(refreshMs) : this.reload()), ms);
  }

  turnTo(cursors) {
    if (this !== view) return; // a page's controls linger until the next has loaded
    this.cursors = cursors;
    history.replaceState({ cursors }, '');
    this.picked.clear();
    this.reload().then(() => scrollTo(0, 0));
  }

  redraw() {
    if (this !== view) return;
    const main = document.getElementById('main');
    const waiting = !this.#data && !this.#error;
    main.setAttribute('aria-busy', waiting);
    if (waiting) return;
    const hadFocus = main.contains(document.activeElement);
    show('main', h('div', { 'data-key': this.path }, this.#content()));
    if (hadFocus && !main.contains(document.activeElement)) main.focus({ preventScroll: true });
  }

  #content() {
    const [page, error] = [this.#page, this.#error];
    if (error?.status === 404 && page.gone) return [heading(page), h('section', { class: 'card' }, empty(page.gone))];
    const reason = error && text(`${error.message}.`);
    if (!this.#data) return [heading(page), h('section', { class: 'card' }, empty({ title: 'This page cannot be loaded', hint: reason }))];
    return [error && !pulse.error && banner('warn', 'This page is out of date:', reason), page.draw(this.#data, this)];
  }
}

function drawFrame() {
  const { status, overview } = pulse;
  const section = view.path.split('/')[0];
  const entry = ([path, label, figureOf]) => {
    const figure = overview && figureOf?.(overview);
    return h('a', { href: address(path), 'aria-current': path === section && 'page' }, h('span', {}, label), figure > 0 && muted(compact(figure)));
  };
  const group = ([title, entries]) => {
    const readable = entries.filter(([path]) => may(`GET ${menuSources[path] ?? path}`));
    return readable.length > 0 && [title && h('h2', {}, title), readable.map(entry)];
  };
  show('nav', menu.map(group));
  document.getElementById('finder').hidden = Boolean(identity) && !may('GET jids/*');
  show('warnings', warnings().map((warning) => banner(...warning)));
  show('node',
    h('span', {},
      identity && identity.name !== 'anonymous' && h('div', { id: 'identity', title: 'Signed in' }, h('b', {}, text(identity.name)), muted(` · ${identity.role}`)),
      status && h('div', {}, text(status.node_id), muted(` · ${status.role}`))),
    h('button', { type: 'button', class: 'live', 'aria-pressed': String(live), title: 'Refresh every few seconds', onclick: toggleLive }, live ? 'Live' : 'Paused'));
}

function toggleLive() {
  live = !live;
  drawFrame();
  if (live) view.reload();
}

// On a phone the menu is wider than the screen.
function centerMenu() {
  const nav = document.getElementById('nav');
  const current = nav.querySelector('[aria-current]');
  if (current) nav.scrollLeft = current.offsetLeft - (nav.clientWidth - current.clientWidth) / 2;
}

async function refreshFrame() {
  await takePulse();
  drawFrame();
  view.redraw();
}

async function beat() {
  if (!resting() || !pulse.status) await refreshFrame();
  setTimeout(beat, refreshMs);
}

function visit() {
  const previous = view;
  previous?.stop();
  view = new View(location.hash);
  drawFrame();
  centerMenu();
  view.redraw();
  if (previous && previous.path !== view.path) {
    document.getElementById('main').focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  view.reload();
}

addEventListener('keydown', (event) => {
  const search = document.getElementById('search') ?? document.getElementById('find');
  if (event.key !== '/' || event.target.matches('input:not([type=checkbox]), dialog *') || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  search.select();
  search.focus();
});
actions.addEventListener('done', () => {
  view.picked.clear();
  view.reload();
  refreshFrame();
});
document.getElementById('finder').onsubmit = (event) => {
  event.preventDefault();
  const before = location.hash;
  location.hash = address('find', { q: document.getElementById('find').value.trim() });
  if (location.hash === before) view.reload();
};
document.getElementById('skip').onclick = () => document.getElementById('main').focus();

await signIn().catch(() => {}); // takePulse tries again, and reports why not
addEventListener('hashchange', visit);
visit();
beat();
