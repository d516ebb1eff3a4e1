import { type KeelsonError, toKeelsonError } from '../../base/errors.ts';
import type { Logger } from '../../platform/logger.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { Entry } from '../../raft/entry.ts';
import type { Journal } from './journal.ts';
import type { LogIndex, Span } from './log-index.ts';
import { type Change, MAX_RECORD_BYTES } from './records.ts';
import type { Segment } from './segment.ts';
import type { SpanReader } from './span-reader.ts';

/** A log that is only purged from its start never wastes this many segments, so is left alone. */
const TOLERATED_DEAD_SEGMENTS = 2;
/** How much is copied before other writes get their turn at the disk. */
const STEP_BYTES = 1024 * 1024;

export interface RewriterSetup {
  readonly journal: Journal;
  readonly indexes: ReadonlyMap<GroupId, LogIndex>;
  readonly reader: SpanReader;
  readonly logger: Logger;
  recordEntries(change: Change, entries: readonly Entry[]): Span;
  /** Makes all that was recorded durable, and then drops the oldest segments if they are dead. */
  write(): Promise<void>;
}

interface Held {
  readonly group: GroupId;
  readonly log: LogIndex;
  readonly span: Span;
}

/** Entries of one group and term that will share a record. */
interface Run {
  readonly log: LogIndex;
  readonly entries: Entry[];
  bytes: number;
}

/**
 * Segments are removed oldest first, so one entry of a quiet group could keep them all. This copies
 * such entries to the end of the log. The old segment goes only once the copies are flushed.
 */
export class Rewriter {
  readonly #setup: RewriterSetup;
  #running: Promise<void> | undefined;
  #isStopped = false;
  #failure: KeelsonError | undefined;

  constructor(setup: RewriterSetup) {
    this.#setup = setup;
  }

  get failure(): KeelsonError | undefined {
    return this.#failure;
  }

  /** Goes to work in the background, if that is worth its cost. */
  consider(): void {
    if (!this.#running && this.#isWorthwhile()) this.#running = this.#run();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#running;
  }

  /** Whether some run of the oldest segments would free at least as much as it takes to copy. */
  #isWorthwhile(): boolean {
    if (this.#isStopped || this.#failure) return false;
    const { segments, segmentBytes } = this.#setup.journal;
    let [live, dead] = [0, 0];
    return segments.slice(0, -1).some(({ bytes, entryBytes, liveBytes }) => {
      // The small records between entries count with them, or a slow log would look half dead.
      const liveShare = liveBytes === 0 ? 0 : liveBytes / entryBytes;
      live += bytes * liveShare;
      dead += bytes * (1 - liveShare);
      return dead >= live && dead > TOLERATED_DEAD_SEGMENTS * segmentBytes;
    });
  }

  async #run(): Promise<void> {
    try {
      do await this.#empty(this.#setup.journal.segments[0] as Segment);
      while (this.#isWorthwhile());
    } catch (error) {
      this.#failure = toKeelsonError(error);
    }
    this.#running = undefined;
  }

  async #empty(segment: Segment): Promise<void> {
    const { indexes, logger, reader, write } = this.#setup;
    // The segment is full, but its last records may not have reached the file.
    await write();
    const held = [...indexes]
      .flatMap(([group, log]) => log.spansIn(segment).map((span) => ({ group, log, span })))
      .sort((one, other) => one.span.offset - other.span.offset);
    const spans = held.map(({ span }) => ({ ...span, cached: undefined }));
    if (held.length > 0) logger.debug({ file: segment.path }, 'rewriting entries forward');
    let unflushedBytes = 0;
    // Once nothing in it is live, the file may be removed at any moment.
    for (let slot = 0; slot < held.length && segment.liveBytes > 0; ) {
      const records = await reader.recordsNear(spans, slot);
      if (this.#isStopped) return;
      unflushedBytes += this.#copy(held.slice(slot, slot + records.length), records);
      slot += records.length;
      if (unflushedBytes < STEP_BYTES) continue;
      unflushedBytes = 0;
      await write();
    }
    await write();
  }

  /** Copies what is still live now that the records have been read. Returns about how much. */
  #copy(held: readonly Held[], records: readonly Entry[][]): number {
    const runs = new Map<GroupId, Run>();
    let copiedBytes = 0;
    for (const [slot, { group, log, span }] of held.entries()) {
      if (!log.holds(span)) continue;
      const isLive = ({ index }: Entry): boolean =>
        index > log.base.index && index <= span.lastIndex;
      let run = runs.get(group);
      if (!run || !canJoin(run, span)) {
        if (run) this.#record(group, run);
        run = { log, entries: [], bytes: 0 };
        runs.set(group, run);
      }
      for (const entry of records[slot] as Entry[]) if (isLive(entry)) run.entries.push(entry);
      run.bytes += span.bytes;
      copiedBytes += span.bytes;
    }
    for (const [group, run] of runs) this.#record(group, run);
    return copiedBytes;
  }

  #record(group: GroupId, { log, entries }: Run): void {
    const { index, term } = entries[0] as Entry;
    log.replace(this.#setup.recordEntries({ type: 'rewrite', group, index, term }, entries));
  }
}

function canJoin({ entries, bytes }: Run, span: Span): boolean {
  const { index, term } = entries.at(-1) as Entry;
  return (
    span.firstIndex === index + 1 && span.term === term && bytes + span.bytes <= MAX_RECORD_BYTES
  );
}
