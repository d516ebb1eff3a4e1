// One node of bench/benchmarks/operations.ts. It does the tasks that it is sent, and answers each.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, Engine, type EngineOptions, type SnapshotPolicy } from 'keelson';
import { DEFAULT_GROUP_OPTIONS } from '../../src/node/options.ts';
import { checkpointPolicy } from '../../src/node/snapshots/policy.ts';
import { inParallel, keyName } from '../support/load.ts';

const VALUE_BYTES = 256;
const LONG_TIMEOUT = { timeoutMs: 120_000 };
/** Each write takes a different stretch of it, so that snapshots gain little by compression. */
const NOISE = randomBytes(8 * 1024 * 1024);

const delays = monitorEventLoopDelay({ resolution: 1 });
let engine: Engine;
let kv: Client;
let writes = 0;
let isLoading = false;
let isSnapshotWanted = false;

let peakUnmappedBytes = 0;

function policyOf({ keysOnDisk }: EngineOptions): SnapshotPolicy {
  const usual = keysOnDisk ? checkpointPolicy : DEFAULT_GROUP_OPTIONS.snapshotPolicy;
  return (progress) => {
    const isDue = isSnapshotWanted || usual(progress);
    isSnapshotWanted = false;
    return isDue;
  };
}

/** Linux keeps no peak of the memory that is no file's, so it is sampled. */
function sampleUnmapped(): void {
  const kib = /RssAnon:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1];
  peakUnmappedBytes = Math.max(peakUnmappedBytes, 1024 * Number(kib));
}

async function put(number: number): Promise<void> {
  const offset = (writes++ * VALUE_BYTES) % NOISE.length;
  await kv.put(keyName(number), NOISE.subarray(offset, offset + VALUE_BYTES));
}

const tasks = {
  async start(options: EngineOptions): Promise<void> {
    engine = await Engine.start({ ...options, snapshotPolicy: policyOf(options) });
    if (options.keysOnDisk) setInterval(sampleUnmapped, 100);
    kv = engine.client(LONG_TIMEOUT);
    await engine.waitReady(LONG_TIMEOUT);
  },

  fill: (keys: number): Promise<void> =>
    inParallel(256, async (first) => {
      for (let number = first; number < keys; number += 256) await put(number);
    }),

  /** Overwrites keys until `stopLoad`. A write that fails ends the process. */
  async startLoad({ keys, callers }: { keys: number; callers: number }): Promise<void> {
    isLoading = true;
    void inParallel(callers, async () => {
      while (isLoading) await put(Math.floor(Math.random() * keys));
    });
  },

  async stopLoad(): Promise<void> {
    isLoading = false;
  },

  /** Takes a snapshot, and gives the longest that a timer was kept waiting meanwhile. */
  async snapshotStallMs(): Promise<number> {
    const { appliedIndex } = await kv.cluster.status();
    await tasks.watchLoop();
    isSnapshotWanted = true;
    while ((await kv.cluster.status()).snapshots.index < appliedIndex) await sleep(20);
    return (await tasks.stallsMs()).longest;
  },

  async watchLoop(): Promise<void> {
    delays.reset();
    delays.enable();
    await sleep(10);
  },

  /** How long a timer has been kept waiting since `watchLoop`. */
  async stallsMs(): Promise<Record<'p999' | 'longest', number>> {
    delays.disable();
    return { p999: delays.percentile(99.9) / 1e6, longest: delays.max / 1e6 };
  },

  deleteAll: async (): Promise<number> => (await kv.deleteRange({ prefix: '' })).deleted,

  async report(): Promise<
    Record<
      | 'leaderId'
      | 'term'
      | 'keyCount'
      | 'writes'
      | 'residentBytes'
      | 'peakBytes'
      | 'peakUnmappedBytes'
      | 'heapBytes',
      number
    >
  > {
    const { leaderId = 0, term, keyCount } = await kv.cluster.status();
    const peakBytes = process.resourceUsage().maxRSS * 1024;
    return {
      leaderId,
      term,
      keyCount,
      writes,
      residentBytes: process.memoryUsage.rss(),
      peakBytes,
      peakUnmappedBytes,
      heapBytes: process.memoryUsage().heapUsed,
    };
  },
};

export type Tasks = typeof tasks;

process.on('message', async ({ name, input }: { name: keyof Tasks; input: never }) => {
  process.send?.({ output: await tasks[name](input) });
});
process.on('disconnect', () => process.exit());
