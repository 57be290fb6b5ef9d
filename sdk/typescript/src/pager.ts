import { TooLargeError } from "./errors.ts";

/** Chooses how many turns an iterator asks for, since its caller cannot. */
export class Pager {
  limit = 1000;

  /** Asks for fewer from now on, if a reply is too large to hold. */
  async read<T>(request: (limit: number) => Promise<T>): Promise<T> {
    for (; ; this.limit /= 10) {
      try {
        return await request(this.limit);
      } catch (error) {
        if (!(error instanceof TooLargeError) || this.limit === 1) throw error;
      }
    }
  }
}
