import { createHash } from "node:crypto";

/** Choices that follow from a seed. */
export class Random {
  #seed: number;
  #drawn = 0;

  constructor(seed: number) {
    this.#seed = seed;
  }

  /** Returns a whole number from 0 up to, and not including, `limit`. */
  below(limit: number) {
    const digest = createHash("sha256").update(`${this.#seed}/${this.#drawn++}`).digest();
    return digest.readUInt32BE() % limit;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }
}
