import { backoffMs } from '../base/backoff.ts';
import { type ErrorCode, KeelsonError } from '../base/errors.ts';
import type { Settings } from '../config/schema.ts';
import { sleep } from '../platform/clock.ts';
import type { Platform } from '../platform/platform.ts';
import { DataDirectory } from '../storage/data-directory.ts';
import type { Runtime } from './runtime.ts';

const RETRY_BACKOFF = { firstMs: 10, maxMs: 100 };
/** The last owner frees its ports just after its directory. */
const PORT_WAIT_MS = 1000;

/** Whether the node takes its directory before its ports, which the last owner may still hold too. */
export function waitsForDirectory({ storage, waitForDirectoryMs }: Settings): boolean {
  return waitForDirectoryMs !== undefined && storage !== 'memory';
}

export function waitForDirectory(
  { dataDir = '', waitForDirectoryMs: waitMs = 0 }: Settings,
  runtime: Runtime,
): Promise<DataDirectory> {
  return retry(runtime.platform, 'DIRECTORY_IN_USE', waitMs, () =>
    DataDirectory.open(runtime, dataDir),
  );
}

export function waitForPort<Bound>(platform: Platform, bind: () => Promise<Bound>): Promise<Bound> {
  return retry(platform, 'ADDRESS_IN_USE', PORT_WAIT_MS, bind);
}

async function retry<Value>(
  { clock, logger, random }: Platform,
  code: ErrorCode,
  waitMs: number,
  attempt: () => Promise<Value>,
): Promise<Value> {
  const endMs = clock.monotonicMs() + waitMs;
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (cause) {
      if (!(cause instanceof KeelsonError) || cause.code !== code || waitMs === 0) throw cause;
      if (clock.monotonicMs() >= endMs)
        throw new KeelsonError(code, `${cause.message}, after a wait of ${waitMs} ms`, { cause });
      if (failures === 1)
        logger.info({ waitMs, error: cause.message }, 'waiting for another node to leave');
    }
    const delayMs = backoffMs(failures, RETRY_BACKOFF, random);
    await sleep(clock, delayMs);
  }
}
