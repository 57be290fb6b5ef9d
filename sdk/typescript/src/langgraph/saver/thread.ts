import { isDeltaSnapshot } from "@langchain/langgraph-checkpoint";
import type { Checkpoint, CheckpointMetadata } from "@langchain/langgraph-checkpoint";
import type { Placement } from "../../adapter/placement.ts";
import { WrongVersionError } from "../../errors.ts";
import { stringify } from "../../json.ts";
import { sleep } from "../../timers.ts";
import { Batcher } from "./batcher.ts";
import { type Change, isCheckpoint } from "./changes.ts";
import type { Codec } from "./codec.ts";
import { type Cursor, Outdated } from "./cursor.ts";
import { Log } from "./log.ts";
import { draftStep } from "./writing.ts";

const LONGEST_PAUSE_MS = 50;
// So that a graph that never pauses cannot hold up a reader for good.
const MOST_SAVES_AWAITED = 100;
const EMPTY_BYTES = 4 << 10;

/** A thread: its log, kept up to date, and changed only at the version that was read. */
export class Thread {
  readonly codec: Codec;
  /** Those that have shown themselves so far. */
  readonly deltaChannels = new Set<string>();

  readonly #newCursor: () => Cursor;
  readonly #placement: Placement;
  readonly #batcher = new Batcher<Promise<Change>>((changes) => this.#saveAll(changes));
  #log: Log | undefined;
  #lastSave: Promise<void> | undefined;
  #lastUse: Promise<unknown> = Promise.resolve();

  constructor(newCursor: () => Cursor, codec: Codec, placement: Placement) {
    this.#newCursor = newCursor;
    this.codec = codec;
    this.#placement = placement;
  }

  /** About how much memory it takes. */
  get size(): number {
    return EMPTY_BYTES + this.codec.size + (this.#log?.size ?? 0);
  }

  noteDeltaChannels({ channel_values }: Checkpoint, metadata?: CheckpointMetadata): void {
    const replayed = Object.keys(metadata?.counters_since_delta_snapshot ?? {});
    const whole = Object.keys(channel_values).filter((name) =>
      isDeltaSnapshot(channel_values[name]),
    );
    for (const name of [...replayed, ...whole]) this.deltaChannels.add(name);
  }

  /** Runs `work` on the log, alone, and again whenever another writer has got in between. */
  use<T>(work: (log: Log) => T | Promise<T>, { catchUp = true } = {}): Promise<T> {
    const result = this.#lastUse.then(() => this.#untilDone(work, catchUp));
    this.#lastUse = result.then(ignore, ignore);
    return result;
  }

  /** Changes keep the order of these calls, however long each takes to serialize. */
  save(change: Promise<Change>, { urgent }: { urgent: boolean }): Promise<void> {
    change.catch(ignore); // its batch reports that, but perhaps later
    const saved = this.#batcher.submit(change, urgent);
    // LangGraph hands over a checkpoint when the one before is saved, which is before this tick.
    const ended = saved
      .catch(ignore)
      .then(() => sleep(0))
      .then(() => {
        if (this.#lastSave === ended) this.#lastSave = undefined;
      });
    this.#lastSave = ended;
    return saved;
  }

  /** Waits for the saves that are under way. A run that is aborted ends without doing so. */
  async settle(): Promise<void> {
    for (let n = 0; this.#lastSave && n < MOST_SAVES_AWAITED; n++) await this.#lastSave;
  }

  async #untilDone<T>(work: (log: Log) => T | Promise<T>, catchUp: boolean): Promise<T> {
    for (; ; catchUp = true) {
      try {
        catchUp ||= !this.#log;
        this.#log ??= new Log(this.#newCursor(), this.codec);
        if (catchUp) await this.#log.catchUp();
        return await work(this.#log);
      } catch (error) {
        if (error instanceof WrongVersionError) {
          await sleep(Math.random() * LONGEST_PAUSE_MS);
          continue;
        }
        this.#log = undefined; // it may be half changed
        if (!(error instanceof Outdated)) throw error;
      }
    }
  }

  async #saveAll(pending: Promise<Change>[]): Promise<void> {
    const changes = await Promise.all(pending);
    const given = changes
      .filter(isCheckpoint)
      .flatMap(({ attributes }) => Object.entries(attributes));
    const fields = this.#placement.fields(Object.fromEntries(given));
    const attributes = stringify(fields.attributes);

    const append = async (log: Log): Promise<void> => {
      // Setting fields rewrites the context's entries in the store's index.
      const areNews =
        log.attributes === undefined || (given.length > 0 && attributes !== log.attributes);
      const draft = await draftStep(log, changes, this.deltaChannels);
      await draft.append(areNews ? fields : undefined);
      if (areNews) log.attributes = attributes;
    };
    await this.use(append, { catchUp: false });
  }
}

function ignore(): void {}
