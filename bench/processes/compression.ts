// The process of bench/benchmarks/compression.ts. Its clusters' nodes talk over loopback.
import { randomBytes, randomInt, randomUUID } from 'node:crypto';
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { Client } from 'keelson';
import { LocalCluster } from 'keelson/testing';
import { sum } from '../support/figures.ts';
import { inParallel } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

const KEYS = 1000;
/** Far more than deflate's window of 32 KiB, so that no value is met twice in it. */
const POOL_BYTES = 4 * 1024 * 1024;
const WARM_UP_SHARE = 0.2;

const pick = (words: readonly string[]): string | undefined => words[randomInt(words.length)];

/** Field names and states repeat, as in real records. Ids, times and amounts do not. */
function order(): object {
  return {
    id: randomUUID(),
    customer: `customer-${randomInt(1_000_000)}`,
    state: pick(['placed', 'paid', 'packed', 'shipped', 'returned']),
    region: pick(['eu-west', 'eu-north', 'us-east', 'ap-south']),
    placedAt: new Date(1_700_000_000_000 + randomInt(2 ** 36)).toISOString(),
    item: {
      sku: `SKU-${randomInt(100_000)}`,
      quantity: randomInt(1, 9),
      cents: randomInt(100_000),
    },
    isGift: randomInt(10) === 0,
  };
}

/** JSON of so many orders, or so many random bytes. */
export type Values = { readonly orders: number } | { readonly randomBytes: number };

function makeValue(values: Values): Buffer {
  return 'orders' in values
    ? Buffer.from(JSON.stringify(Array.from({ length: values.orders }, order)))
    : randomBytes(values.randomBytes);
}

export interface Figures {
  readonly wireBytes: number;
  readonly processorUs: number;
  readonly perSecond: number;
}

// The clients are embedded, so every connection that is accepted here is between two nodes.
const accepted: Socket[] = [];
subscribe('net.server.socket', (message) => accepted.push((message as { socket: Socket }).socket));
const wireBytes = (): number =>
  sum(accepted.map(({ bytesRead, bytesWritten }) => bytesRead + bytesWritten));

async function putFor(
  kv: Client,
  values: readonly Buffer[],
  inFlight: number,
  durationMs: number,
): Promise<Figures> {
  const [bytesBefore, usageBefore, startMs] = [wireBytes(), process.cpuUsage(), performance.now()];
  let puts = 0;
  const work = async (): Promise<void> => {
    while (performance.now() - startMs < durationMs)
      await kv.put(`key/${++puts % KEYS}`, values[puts % values.length] as Buffer);
  };
  await inParallel(inFlight, work);
  const { user, system } = process.cpuUsage(usageBefore);
  return {
    wireBytes: (wireBytes() - bytesBefore) / puts,
    processorUs: (user + system) / puts,
    perSecond: (1000 * puts) / (performance.now() - startMs),
  };
}

const clusters: LocalCluster[] = [];

const tasks = {
  async startCluster(dataDir: string, peerCompression: boolean): Promise<void> {
    clusters.push(await LocalCluster.start({ dataDir, engine: { peerCompression } }));
  },

  /** Gives the figures of each cluster, for the same values. */
  async compare(
    kind: Values,
    inFlight: number,
    durationMs: number,
  ): Promise<{ valueBytes: number; results: Figures[] }> {
    const valueBytes = makeValue(kind).length;
    const values = Array.from({ length: Math.ceil(POOL_BYTES / valueBytes) }, () =>
      makeValue(kind),
    );
    const results: Figures[] = [];
    for (const cluster of clusters) {
      const kv = (await cluster.leader()).client({ timeoutMs: 30_000 });
      await putFor(kv, values, inFlight, WARM_UP_SHARE * durationMs);
      results.push(await putFor(kv, values, inFlight, durationMs));
    }
    return { valueBytes, results };
  },
};

export type Tasks = typeof tasks;
serve(tasks);
