/** What a follower has passed, so that it can tell where a moved head parts from that. */
export class Trail {
  /** Of the turns up to this one, only that is known. */
  #start: number;
  /** The ids of the turns that were given, and still count. Along a chain, ids rise. */
  readonly #given: number[] = [];

  constructor(start: number) {
    this.#start = start;
  }

  add(turn: number): void {
    this.#given.push(turn);
  }

  has(turn: number): boolean {
    return turn <= this.#start || this.#given[this.#countUpTo(turn) - 1] === turn;
  }

  goBackTo(turn: number): void {
    this.#start = Math.min(this.#start, turn);
    this.#given.length = this.#countUpTo(turn);
  }

  #countUpTo(turn: number): number {
    let [low, high] = [0, this.#given.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#given[middle]! <= turn) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
