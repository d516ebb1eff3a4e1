import {
  type EtcdSummary,
  importEtcdSnapshot,
  type Step,
} from '../../../admin/etcd-snapshot/import.ts';
import { exactSize, roughSize } from '../../../base/quantities.ts';
import { DEFAULT_STORE_OPTIONS as defaults } from '../../../kv/options.ts';
import { DEFAULT_HISTORY_BYTES, quotaFor } from '../../../kv/serving/settings.ts';
import { MEMORY_BYTES } from '../../../platform/memory.ts';
import { REQUEST_BYTES_CEILING } from '../../../protocol/limits.ts';
import { CommandFailure } from '../../failures.ts';
import { pathToRead } from '../../input/file-arguments.ts';
import { withProgress } from '../../output/progress.ts';
import { counted, show, warn } from '../../output/terminal.ts';
import { shutdownRequested } from '../../shutdown.ts';
import { type FounderFlags, founderOptionsOf, serveCommand } from '../founding.ts';

const STEPS: readonly Step[] = ['checking', 'reading', 'writing'];

export interface SnapshotFlags extends FounderFlags {
  readonly fromEtcdSnapshot: string;
  readonly skipHashCheck?: boolean;
}

/** A flag of `serve` without which the node would not hold or serve all that was imported. */
interface Need {
  readonly flag: string;
  readonly reason: string;
}

export async function importSnapshot(flags: SnapshotFlags): Promise<void> {
  const options = { ...(await founderOptionsOf(flags)), skipHashCheck: flags.skipHashCheck };
  const path = await pathToRead(flags.fromEtcdSnapshot, Infinity);
  let isStopped = false;
  void shutdownRequested().then(() => {
    isStopped = true;
  });
  const { identity, ...summary } = await withProgress('Importing', undefined, (progress) =>
    importEtcdSnapshot(path, {
      ...options,
      onProgress(step, done, total): void {
        if (isStopped) throw new CommandFailure('failed', 'Stopped, with nothing imported');
        progress(STEPS.indexOf(step) + done / total, STEPS.length);
      },
    }),
  );
  const [{ nodeId, clusterId }, needs] = [identity, [...needsOf(summary)]];
  const serveFlags = needs.map(({ flag }) => flag);
  for (const warning of summary.warnings) warn(warning);
  const text = [
    describe(summary),
    ...needs.map(({ flag, reason }) => `${reason}, so every node needs ${flag}.`),
    `This is node ${nodeId} of the new cluster ${clusterId}. Start it:`,
    `\n  ${serveCommand(flags, serveFlags)}`,
  ];
  const result = { dataDir: flags.dataDir, nodeId, clusterId, ...summary, serveFlags };
  await show(flags, result, text.join('\n'));
}

function describe(summary: EtcdSummary): string {
  const { keyCount, leaseCount, userCount, roleCount, revision, compactRevision } = summary;
  const counts = `${counted(keyCount, 'key')}, ${counted(leaseCount, 'lease')}, ${counted(userCount, 'user')} and ${counted(roleCount, 'role')}`;
  const history =
    compactRevision > revision ? 'no history' : `the history from ${Math.max(1, compactRevision)}`;
  const access = `Access control is ${summary.isAccessEnabled ? 'on' : 'off'}`;
  return `Imported ${counts} at revision ${revision}, with ${history}. ${access}.`;
}

function* needsOf(summary: EtcdSummary): Generator<Need> {
  const { dataBytes, historyBytes, longestKeyBytes, largestWriteBytes } = summary;
  const above = (bytes: number, most = Infinity): string =>
    exactSize(Math.min(most, 2 ** Math.ceil(Math.log2(bytes + 1))));
  if (dataBytes + historyBytes > quotaFor(MEMORY_BYTES)) {
    const reason = `The store takes ${roughSize(dataBytes + historyBytes)}, which is too much for the memory here`;
    yield { flag: '--keys-on-disk', reason };
  }
  if (historyBytes > DEFAULT_HISTORY_BYTES) {
    const reason = `The history takes ${roughSize(historyBytes)}, and a node compacts it to ${roughSize(DEFAULT_HISTORY_BYTES)} by default`;
    yield { flag: `--history-bytes ${above(historyBytes)}`, reason };
  }
  if (longestKeyBytes > defaults.maxKeyBytes) {
    const flag = `--max-key-bytes ${above(longestKeyBytes, REQUEST_BYTES_CEILING)}`;
    yield { flag, reason: `The longest key has ${longestKeyBytes} bytes` };
  }
  if (largestWriteBytes > defaults.maxRequestBytes) {
    const flag = `--max-request-bytes ${above(largestWriteBytes, REQUEST_BYTES_CEILING)}`;
    yield { flag, reason: `The largest write has ${largestWriteBytes} bytes` };
  }
}
