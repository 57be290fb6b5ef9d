// Turns in which an adapter keeps its framework's state. Each run of them folds into one line.

import { fill, h } from '../lib/dom.js';
import { plural } from '../lib/format.js';
import { icon } from '../lib/icons.js';

/** One such turn's place in a timeline. It has no height unless it leads its run, or that is open. */
export class Folded {
  #toggle = h('button.run', { hidden: true, click: () => this.#flip() });
  #slot = h('div');
  element = h('div.bookkeeping', {}, this.#toggle, this.#slot, h('div.turn-forks'));

  #build;
  #isOpen;
  /** @type {HTMLElement | undefined} */
  #card;
  /** @type {Folded[]} */
  #run = [];

  /** @param {() => HTMLElement} build makes the turn's card, when that is first shown @param {boolean} isOpen */
  constructor(build, isOpen) {
    this.#build = build;
    this.#isOpen = isOpen;
  }

  /**
   * Finds the runs anew. One that has grown, or joined another, is open if any of it was.
   * @param {(Folded | undefined)[]} turns with nothing for each that is no bookkeeping
   */
  static regroup(turns) {
    /** @type {Folded[][]} */
    const runs = [];
    turns.forEach((turn, i) => {
      if (turn && turns[i - 1]) runs.at(-1)?.push(turn);
      else if (turn) runs.push([turn]);
    });
    for (const run of runs) {
      const isOpen = run.some((turn) => turn.#isOpen);
      for (const turn of run) turn.#show(run, isOpen);
    }
  }

  #flip() {
    const [run, isOpen] = [this.#run, !this.#isOpen];
    for (const turn of run) turn.#show(run, isOpen);
  }

  /** @param {Folded[]} run @param {boolean} isOpen */
  #show(run, isOpen) {
    this.#run = run;
    this.#isOpen = isOpen;
    this.#toggle.hidden = run[0] !== this;
    this.#toggle.ariaExpanded = String(isOpen);
    const label = plural(run.length, 'bookkeeping turn');
    if (run[0] === this && this.#toggle.textContent !== label) fill(this.#toggle, icon('chevron'), label);
    if (isOpen !== this.#slot.hasChildNodes()) fill(this.#slot, isOpen && (this.#card ??= this.#build()));
  }
}
