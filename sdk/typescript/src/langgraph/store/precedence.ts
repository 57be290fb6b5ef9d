// Calls on an item take effect in the order in which they were made, as they do in LangGraph's
// InMemoryStore, even if nobody awaits one before the next. Calls on other items do not wait.

/** What a batch touches, by the names of contexts. */
export interface Reach {
  reads: Set<string>;
  /** It reads every name that starts with one of these. */
  scans: string[];
  writes: string[];
}

export class Precedence {
  /** For each name that is being written, the end of the last batch to do so. */
  readonly #writers = new Map<string, Promise<unknown>>();
  readonly #readers = new Map<Reach, Promise<unknown>>();

  /** Runs a batch once those before it that it would race with have ended. */
  run<T>(reach: Reach, batch: () => Promise<T>): Promise<T> {
    const result = Promise.all(this.#rivalsOf(reach)).then(batch);
    const forget = (): void => {
      this.#readers.delete(reach);
      for (const name of reach.writes) {
        if (this.#writers.get(name) === end) this.#writers.delete(name);
      }
    };
    const end = result.then(forget, forget);
    if (reach.reads.size + reach.scans.length > 0) this.#readers.set(reach, end);
    for (const name of reach.writes) this.#writers.set(name, end);
    return result;
  }

  *#rivalsOf({ reads, scans, writes }: Reach): Generator<Promise<unknown>> {
    for (const name of [...reads, ...writes]) {
      const end = this.#writers.get(name);
      if (end) yield end;
    }
    if (scans.length > 0) {
      for (const [name, end] of this.#writers) if (isBelow(name, scans)) yield end;
    }
    if (writes.length > 0) {
      for (const [reader, end] of this.#readers) {
        const isRead = (name: string): boolean =>
          reader.reads.has(name) || isBelow(name, reader.scans);
        if (writes.some(isRead)) yield end;
      }
    }
  }
}

function isBelow(name: string, folders: string[]): boolean {
  return folders.some((folder) => name.startsWith(folder));
}
