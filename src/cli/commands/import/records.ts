// The keys of an import, whatever their source, on their way into a running cluster.
import { KeelsonError } from '../../../base/errors.ts';
import type { Client } from '../../../client/client.ts';
import { withProgress } from '../../output/progress.ts';
import { counted } from '../../output/terminal.ts';

const BATCH_KEYS = 512;
const BATCH_BYTES = 2 * 1024 * 1024;

export interface Imported {
  readonly key: Buffer;
  readonly value: Buffer;
  readonly expiresAtMs?: number | undefined;
  /** One that the store has. */
  readonly lease?: string;
  /** Its owner is not here to renew it, and without the lease it would stay for ever. */
  readonly isLeased?: boolean;
  /** Where it came from, for an error. */
  readonly origin: string;
}

export interface Tally {
  imported: number;
  /** Those that were on a lease, or whose deadline had passed. */
  skipped: number;
}

/** Puts many keys at a time. Of two records for one key, the later wins. */
export function putAll(
  client: Client,
  records: AsyncIterable<Imported>,
  total?: number,
): Promise<Tally> {
  const tally: Tally = { imported: 0, skipped: 0 };
  const put = async ({
    key,
    value,
    expiresAtMs,
    lease,
    isLeased,
    origin,
  }: Imported): Promise<void> => {
    const ttlMs = expiresAtMs === undefined ? undefined : expiresAtMs - Date.now();
    if (isLeased || (ttlMs !== undefined && ttlMs <= 0)) return void tally.skipped++;
    await client.put(key, value, { ttlMs, lease }).catch((error: KeelsonError) => {
      throw new KeelsonError(error.code, `${origin}: ${error.message}`);
    });
    tally.imported++;
  };
  return withProgress('Importing', String, async (progress) => {
    try {
      for await (const batch of batchesOf(records)) {
        for (const result of await Promise.allSettled(batch.map(put)))
          if (result.status === 'rejected') throw result.reason;
        progress(tally.imported + tally.skipped, total);
      }
      return tally;
    } catch (error) {
      if (error instanceof Error && tally.imported > 0)
        error.message += `. Imported so far: ${counted(tally.imported, 'key')}`;
      throw error;
    }
  });
}

/** No batch holds a key twice, since its puts may apply in any order. */
async function* batchesOf(records: AsyncIterable<Imported>): AsyncGenerator<Imported[]> {
  const batch = new Map<string, Imported>();
  let bytes = 0;
  for await (const record of records) {
    const name = record.key.toString('latin1');
    if (batch.has(name) || batch.size >= BATCH_KEYS || bytes >= BATCH_BYTES) {
      yield [...batch.values()];
      batch.clear();
      bytes = 0;
    }
    batch.set(name, record);
    bytes += record.key.length + record.value.length;
  }
  yield [...batch.values()];
}
