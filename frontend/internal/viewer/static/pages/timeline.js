// A window on a context's turns. It grows at either end as the user scrolls and is trimmed at the
// other, so the page stays small however long the context is.

import { Chain, pageTurns } from '../lib/chain.js';
import { fill, h } from '../lib/dom.js';
import { plural } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { links } from '../lib/links.js';
import { blank, problem } from '../lib/widgets.js';
import { Folded } from './bookkeeping.js';
import { isSamePayload, turnCard } from './turn.js';

/** @import { Context, Turn, TurnPage } from '../lib/api.js' */

const maxTurns = 240;
/** More turns load when an end of the window is this many pixels from view. */
const nearPixels = 600;
const unfoldingMs = 500;

/** @typedef {{turn: Turn, card: HTMLElement, folded?: Folded}} Entry */

const pixelsBelow = () => document.documentElement.scrollHeight - scrollY - innerHeight;
const isAtEnd = () => pixelsBelow() < 40;

export class Timeline {
  #older = h('div.edge');
  #list = h('div.turns');
  #newer = h('div.edge');
  element = h('div', {}, this.#older, this.#list, this.#newer);
  jump = h('div.jump', { hidden: true }, h('button.button', { click: () => this.showLatest() }, icon('down'), 'Latest'));

  #context;
  #signal;
  #chain;
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Map<number, HTMLElement[]>} links to forks, by the turn that they start from */
  #forks = new Map();
  #head = { id: 0, depth: 0 };
  /** The turn that the address names. */
  #target = 0;
  /** Whether the turns shown are on a branch that does not lead to the head. */
  #detached = false;
  /** Whether the window keeps to the end of the page as it grows. */
  #following = true;
  /** Changes run one at a time, since each starts from the window that the last one left. */
  #queue = Promise.resolve();
  #queued = 0;
  #lastY = 0;

  /** @param {number} context @param {AbortSignal} signal */
  constructor(context, signal) {
    this.#context = context;
    this.#signal = signal;
    this.#chain = new Chain(context, signal);
  }

  /** Reads the turns around one turn, or else the latest. @param {number} [turnId] */
  async open(turnId) {
    if (!turnId) return this.#replace(await this.#chain.latest());
    const around = await this.#chain.around(turnId);
    this.#target = turnId;
    this.#following = false;
    return this.#replace(around, !around.leadsToHead);
  }

  /** Call once the element is in the document. */
  reveal() {
    const signal = this.#signal;
    const target = this.#list.querySelector('.target');
    target?.scrollIntoView({ block: 'start' });
    if (target instanceof HTMLElement) target.focus({ preventScroll: true });
    this.#follow();

    addEventListener('scroll', () => this.#scrolled(), { signal, passive: true });
    // Whoever unfolds something wants to read it, not to be carried past it.
    this.#list.addEventListener('click', () => {
      this.#following = false;
      setTimeout(() => this.#scrolled(), unfoldingMs);
    }, { capture: true });
    const growth = new ResizeObserver(() => this.#follow());
    growth.observe(document.body);
    signal.addEventListener('abort', () => growth.disconnect());
    this.#loadNear();
  }

  /** @param {number} turnId */
  has(turnId) {
    return this.#entries.some(({ turn }) => turn.turn_id === turnId);
  }

  /** @param {Context} context @param {Context[]} offspring @param {number[]} gone contexts that cannot be linked to */
  setRelatives(context, offspring, gone) {
    this.#forks.clear();
    /** @param {number} turn @param {string | false} href @param {string} label */
    const add = (turn, href, label) =>
      this.#forks.set(turn, [...this.#forks.get(turn) ?? [], h(`${href ? 'a' : 'span'}.origin.fork`, { href }, icon('fork'), label)]);
    const { base_context_id: base, base_turn_id: baseTurn } = context;
    if (base && baseTurn && gone.includes(base)) add(baseTurn, false, `Forked here from #${base}, which is deleted`);
    else if (base && baseTurn) add(baseTurn, links.turn(base, baseTurn), `Forked from #${base} here`);
    for (const fork of offspring) {
      if (fork.base_turn_id && fork.base_context_id === this.#context) add(fork.base_turn_id, links.context(fork.context_id), `Fork #${fork.context_id}`);
    }
    this.#entries.forEach((entry) => this.#markForks(entry));
  }

  showFirst() {
    return this.#change(this.#older, async () => {
      const page = await this.#chain.first();
      this.#following = false;
      this.#replace(page);
      scrollTo(0, 0);
    });
  }

  showLatest() {
    return this.#change(this.#newer, async () => {
      if (this.#detached || this.#newerCount() > 0) this.#replace(await this.#chain.latest());
      this.#following = true;
      this.#keepToEnd();
    });
  }

  /**
   * Takes in whatever has been appended, without moving what the user is reading.
   * @param {boolean} headMoved whether the head may have left the branch shown, or come back to it
   */
  catchUp(headMoved) {
    return this.#change(this.#newer, async () => {
      const last = this.#entries.at(-1)?.turn;
      if (headMoved && last) this.#detached = !await this.#chain.after(last.turn_id, 0);
      const hasRoom = this.#newerCount() === 0 && this.#entries.length < maxTurns;
      if (this.#following || hasRoom) await this.#extend();
      else this.#noteHead(await this.#chain.head());
      if (this.#following && (this.#detached || this.#newerCount() > 0)) this.#replace(await this.#chain.latest());
    });
  }

  /** Replaces the turns that have been redacted. If any has been deleted, it goes to the head. */
  recheck() {
    return this.#change(this.#newer, async () => {
      const last = this.#entries.at(-1)?.turn;
      // A turn lives as long as any below it, so the last one speaks for all.
      const turns = last ? await this.#chain.outline(last.turn_id, this.#entries.length) : [];
      if (turns) {
        turns.forEach((turn, i) => isSamePayload(this.#entries[i].turn, turn) || this.#renew(this.#entries[i], turn));
      } else {
        this.#following = true;
        this.#replace(await this.#chain.latest());
      }
    });
  }

  /** @param {Entry} old @param {Turn} turn */
  #renew(old, turn) {
    const index = this.#entries.indexOf(old);
    if (index < 0) return;
    this.#holdingStill(() => {
      this.#entries[index] = this.#entry(turn);
      old.card.replaceWith(this.#entries[index].card);
    });
  }

  #scrolled() {
    this.#noteScrollUp();
    if (isAtEnd() && this.#newerCount() === 0 && !this.#detached) this.#following = true;
    this.#showJump();
    this.#loadNear();
  }

  /** A scroll's event waits for the next frame, so whatever moves the page sooner asks here first. */
  #noteScrollUp() {
    if (scrollY < this.#lastY && !isAtEnd()) this.#following = false;
    this.#lastY = scrollY;
  }

  #loadNear() {
    if (this.#queued > 0 || this.#signal.aborted) return;
    // Folded turns take no room, so a full window can be short. Dropping turns that are near
    // would load them again, for ever; the buttons at the edges still work.
    const isFull = this.#entries.length > maxTurns - pageTurns;
    /** @param {number} index */
    const boxOf = (index) => this.#entries[index].card.getBoundingClientRect();
    const canDropNewest = () => !isFull || boxOf(maxTurns - pageTurns).top > innerHeight + nearPixels;
    const canDropOldest = () => !isFull || boxOf(pageTurns - 1).bottom < -nearPixels;
    if (this.#entries[0]?.turn.depth > 0 && scrollY < nearPixels && canDropNewest()) this.#loadOlder();
    else if (this.#newerCount() > 0 && pixelsBelow() < nearPixels && canDropOldest()) this.#loadNewer();
  }

  #loadOlder() {
    return this.#change(this.#older, async () => {
      const first = this.#entries[0]?.turn;
      if (!first?.parent_turn_id) return;
      const entries = (await this.#chain.before(first.turn_id)).turns.map((turn) => this.#entry(turn));
      this.#holdingStill(() => {
        this.#list.prepend(...entries.map(({ card }) => card));
        this.#entries.unshift(...entries);
        for (const { card } of this.#entries.splice(maxTurns)) card.remove();
      });
    });
  }

  #loadNewer() {
    return this.#change(this.#newer, async () => {
      if (this.#newerCount() > 0) await this.#extend();
    });
  }

  /** Adds the next turns on the way to the head, if the last one shown is still on that way. */
  async #extend() {
    if (this.#detached) return;
    const last = this.#entries.at(-1)?.turn;
    const page = await this.#chain.after(last?.turn_id ?? 0);
    if (!page) {
      this.#detached = true;
      return;
    }
    this.#noteHead(page);
    const entries = page.turns.map((turn) => this.#entry(turn));
    this.#holdingStill(() => {
      this.#list.append(...entries.map(({ card }) => card));
      this.#entries.push(...entries);
      for (const { card } of this.#entries.splice(0, this.#entries.length - maxTurns)) card.remove();
    });
  }

  /** @param {TurnPage} page @param {boolean} [detached] */
  #replace(page, detached = false) {
    this.#noteHead(page);
    this.#detached = detached;
    this.#entries = page.turns.map((turn) => this.#entry(turn));
    fill(this.#list, this.#entries.map(({ card }) => card));
    this.#foldRuns();
    this.#showEdges();
  }

  /** @param {HTMLElement} edge where a failure is shown @param {() => Promise<void>} change */
  #change(edge, change) {
    this.#queued++;
    this.#queue = this.#queue.then(change).finally(() => this.#queued--).then(() => {
      this.#showEdges();
      this.#follow();
      this.element.dispatchEvent(new Event('change'));
      this.#loadNear();
      // A scroll that comes before the next frame, and ends where the change began, sends no event.
      requestAnimationFrame(() => this.#loadNear());
    }, (error) => fill(edge, problem(error, () => this.#change(edge, change))));
    return this.#queue;
  }

  /** Makes a change above or below the turn in view without moving it. @param {() => void} change */
  #holdingStill(change) {
    this.#noteScrollUp();
    const below = this.#entries.filter(({ card }) => card.getBoundingClientRect().bottom > 0);
    // A run's line moves to another of its turns as it grows.
    const anchor = (below.find(({ folded }) => !folded) ?? below[0])?.card;
    const top = anchor?.getBoundingClientRect().top ?? 0;
    change();
    this.#foldRuns();
    this.#showEdges();
    if (this.#following) this.#keepToEnd();
    else if (anchor?.isConnected && !this.#signal.aborted) scrollBy(0, anchor.getBoundingClientRect().top - top);
  }

  #foldRuns() {
    Folded.regroup(this.#entries.map(({ folded }) => folded));
  }

  #showEdges() {
    const older = this.#entries[0]?.turn.depth ?? 0;
    const newer = this.#newerCount();
    fill(this.#older, older > 0 && [
      h('button.more', { click: () => this.#loadOlder() }, plural(older, 'earlier turn')),
      h('button.more', { click: () => this.showFirst() }, icon('up'), 'First turn'),
    ]);
    if (this.#entries.length === 0) {
      fill(this.#newer, blank('chat', 'No turns yet', h('p', {}, 'They will appear here as they are written.')));
    } else if (this.#detached) {
      fill(this.#newer, h('div.notice', {}, icon('fork'), h('span', {}, 'These turns are on a branch that does not lead to this context’s head.'),
        h('button.button', { click: () => this.showLatest() }, 'Go to the head')));
    } else {
      fill(this.#newer, newer > 0 && h('button.more', { click: () => this.#loadNewer() }, plural(newer, 'later turn')));
    }
    this.element.classList.toggle('at-head', newer === 0 && !this.#detached);
    this.#showJump();
  }

  #showJump() {
    this.jump.hidden = this.#following || (pixelsBelow() < 200 && this.#newerCount() === 0);
  }

  #follow() {
    this.#noteScrollUp();
    this.#keepToEnd();
  }

  #keepToEnd() {
    if (this.#following && !this.#signal.aborted) {
      scrollTo(0, document.documentElement.scrollHeight);
      this.#lastY = scrollY;
    }
    this.#showJump();
  }

  #newerCount() {
    const last = this.#entries.at(-1)?.turn;
    return last && !this.#detached ? Math.max(this.#head.depth - last.depth, 0) : 0;
  }

  /** @param {TurnPage} page */
  #noteHead({ meta }) {
    this.#head = { id: meta.head_turn_id, depth: meta.head_depth };
    const last = this.#entries.at(-1)?.turn;
    if (last && meta.head_depth <= last.depth && meta.head_turn_id !== last.turn_id) this.#detached = true;
  }

  /** @param {Turn} turn @returns {Entry} */
  #entry(turn) {
    const isTarget = turn.turn_id === this.#target;
    const build = () => {
      // Some types show only by their payload that they are bookkeeping.
      const card = turnCard(this.#context, turn, this.#signal, (whole) => whole.bookkeeping && !turn.bookkeeping && this.#renew(entry, whole));
      card.classList.toggle('target', isTarget);
      return card;
    };
    const folded = turn.bookkeeping ? new Folded(build, isTarget) : undefined;
    /** @type {Entry} */
    const entry = { turn, folded, card: folded?.element ?? build() };
    this.#markForks(entry);
    return entry;
  }

  /** @param {Entry} entry */
  #markForks({ turn, card }) {
    const place = card.querySelector(':scope > .turn-forks');
    const forks = this.#forks.get(turn.turn_id) ?? [];
    if (place && place.textContent !== forks.map((fork) => fork.textContent).join('')) fill(place, forks);
  }
}
