import type { Thread } from "./thread.ts";

const CACHE_BYTES = 64 << 20; // half of what an edge runtime gives a program

/** The threads used last. Two copies of one are harmless, like two processes. */
export class Threads {
  readonly #make: (name: string) => Thread;
  /** In the order of their last use. */
  readonly #kept = new Map<string, { thread: Thread; size: number }>();
  #size = 0;

  constructor(make: (name: string) => Thread) {
    this.#make = make;
  }

  async open<T>(name: string, work: (thread: Thread) => Promise<T>): Promise<T> {
    const thread = this.#kept.get(name)?.thread ?? this.#make(name);
    this.#keep(name, thread);
    try {
      return await work(thread);
    } finally {
      this.#keep(name, thread); // at its new size
    }
  }

  forget(name: string): void {
    this.#size -= this.#kept.get(name)?.size ?? 0;
    this.#kept.delete(name);
  }

  #keep(name: string, thread: Thread): void {
    const { size } = thread;
    this.forget(name);
    for (const oldest of this.#kept.keys()) {
      if (this.#size + size <= CACHE_BYTES) break;
      this.forget(oldest);
    }
    this.#kept.set(name, { thread, size });
    this.#size += size;
  }
}
