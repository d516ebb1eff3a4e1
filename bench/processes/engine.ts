// A process with an embedded engine.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { type Client, Engine, type EngineOptions } from 'keelson';
import {
  anyBelow,
  fill,
  inParallel,
  isValueFor,
  keyName,
  type Load,
  type Measurement,
  runLoad,
  storeOf,
  valueFor,
} from '../support/load.ts';
import { memoryBytes } from '../support/machine.ts';
import { serve } from '../support/tasks.ts';

type Size = Pick<Load, 'keys' | 'valueBytes'>;

export interface Report {
  readonly leaderId: number | undefined;
  readonly term: number;
  readonly keyCount: number;
  readonly snapshots: number;
  /** Since `startOverwriting`. */
  readonly writes: number;
  readonly residentBytes: number;
  readonly peakBytes: number;
  /** With keys on disk. */
  readonly peakUnmappedBytes: number;
  /** In use now, so with the garbage that is yet to be collected. */
  readonly heapBytes: number;
}

const LONG_TIMEOUT = { timeoutMs: 120_000 };
const FILLERS = 256;

const delays = monitorEventLoopDelay({ resolution: 1 });
let engine: Engine;
let kv: Client;
let writes = 0;
let isOverwriting = false;
let peakUnmappedBytes = 0;

/** Linux keeps no peak of the memory that is no file's, so it is sampled. */
function sampleUnmapped(): void {
  peakUnmappedBytes = Math.max(peakUnmappedBytes, memoryBytes(process.pid, 'RssAnon'));
}

const tasks = {
  /** Gives the time from `Engine.start` until the engine is ready. */
  async start(options: EngineOptions): Promise<number> {
    if (options.keysOnDisk) setInterval(sampleUnmapped, 100);
    const startMs = performance.now();
    engine = await Engine.start(options);
    await engine.waitReady(LONG_TIMEOUT);
    const readyMs = performance.now() - startMs;
    kv = engine.client(LONG_TIMEOUT);
    return readyMs;
  },

  fill: (size: Size): Promise<void> => fill(storeOf(kv), size, FILLERS),

  load: (load: Load): Promise<Measurement> => runLoad(storeOf(engine.client()), load),

  /** As `load`, and watches the event loop while that is measured. */
  loadAndWatchLoop(load: Load): Promise<Measurement> {
    delays.reset();
    return runLoad(storeOf(engine.client()), load, delays);
  },

  /** Goes on until `stopOverwriting`. A write that fails ends the process. */
  startOverwriting(keys: number, callers: number): void {
    isOverwriting = true;
    void inParallel(callers, async () => {
      while (isOverwriting) await kv.put(keyName(anyBelow(keys)), valueFor(writes++));
    });
  },

  stopOverwriting(): void {
    isOverwriting = false;
  },

  async snapshot(): Promise<void> {
    await engine.snapshot(LONG_TIMEOUT);
  },

  deleteAll: async (): Promise<number> => (await kv.deleteRange({ prefix: '' })).deleted,

  /** Reads random keys one at a time, and gives the times of the reads that waited for the disk. */
  async coldReadsMs({ keys, valueBytes }: Size, reads: number): Promise<number[]> {
    const faults = (): number => process.resourceUsage().majorPageFault;
    const timesMs: number[] = [];
    for (let read = 0; read < reads; read++, await nextTurn()) {
      const number = anyBelow(keys);
      const [key, faultsBefore, startMs] = [keyName(number), faults(), performance.now()];
      const found = await kv.get(key, { consistency: 'eventual' });
      const tookMs = performance.now() - startMs;
      if (faults() > faultsBefore) timesMs.push(tookMs);
      if (!isValueFor(number, valueBytes, found)) throw new Error(`The value of ${key} is wrong`);
    }
    return timesMs;
  },

  async watchLoop(): Promise<void> {
    delays.reset();
    delays.enable();
    await sleep(10);
  },

  /** Ends the watch of the event loop, and gives how long a timer was kept waiting. */
  async turnsMs(): Promise<Record<'median' | 'p999' | 'longest', number>> {
    delays.disable();
    const at = (percent: number): number => delays.percentile(percent) / 1e6;
    return { median: at(50), p999: at(99.9), longest: delays.max / 1e6 };
  },

  async report(): Promise<Report> {
    const { leaderId, term, keyCount, snapshots } = await kv.cluster.status();
    const { rss, heapUsed } = process.memoryUsage();
    return {
      leaderId,
      term,
      keyCount,
      snapshots: snapshots.taken,
      writes,
      residentBytes: rss,
      peakBytes: memoryBytes(process.pid, 'VmHWM'),
      peakUnmappedBytes,
      heapBytes: heapUsed,
    };
  },
};

export type Tasks = typeof tasks;
serve(tasks);
