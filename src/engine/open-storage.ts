import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { STORE_GROUP } from '../kv/store-service.ts';
import { foundGroup } from '../node/recovery.ts';
import { KeelsonError } from '../platform/errors.ts';
import { type Random, randomHex } from '../platform/random.ts';
import type { Member } from '../raft/membership.ts';
import { DataDirectory, type Identity } from '../storage/data-directory.ts';
import { MemoryStorage } from '../storage/memory-storage.ts';
import type { StorageEngine } from '../storage/storage-engine.ts';
import { WriteAheadLog } from '../storage/wal/write-ahead-log.ts';
import type { Network, Surroundings } from './assembly.ts';
import type { Lifetime } from './lifetime.ts';
import type { Settings } from './options.ts';

const ID_DIGITS = 16;

/** Opens a node's storage, and founds the cluster in it if it is new. */
export async function openStorage(
  settings: Settings,
  { files, platform }: Surroundings,
  network: Network,
  lifetime: Lifetime,
): Promise<{ identity: Identity; storage: StorageEngine }> {
  const fresh = newIdentity(settings, platform.random);
  const founders = foundersOf(settings, fresh, network);
  if (settings.storage === 'memory' || settings.dataDir === undefined) {
    const storage = new MemoryStorage();
    await foundGroup(storage.log(STORE_GROUP), founders);
    return { identity: fresh, storage };
  }

  const directory = lifetime.own(await DataDirectory.open(files, settings.dataDir));
  const stored = await directory.readIdentity();
  await checkOwner(directory, stored, settings);
  const identity = stored ?? fresh;
  if (!stored) await directory.writeIdentity(identity);

  const storage = lifetime.own(
    await WriteAheadLog.open({
      files,
      platform,
      directory: join(directory.path, 'wal'),
      clusterId: identity.clusterId,
      segmentBytes: settings.logSegmentBytes,
      cacheBytes: settings.logCacheBytes,
    }),
  );
  const log = storage.log(STORE_GROUP);
  if (identity.hasLog && log.lastIndex() === 0) throw noLog(directory);
  if (log.lastIndex() === 0) await foundGroup(log, founders);
  if (!identity.hasLog) await directory.writeIdentity({ ...identity, hasLog: true });
  return { identity, storage };
}

function newIdentity({ id, members, clusterName, storage }: Settings, random: Random): Identity {
  // Founders do not confer, so each must arrive at the same id from the same settings.
  const founding = members && JSON.stringify([clusterName, [...members].sort(([a], [b]) => a - b)]);
  const clusterId = founding
    ? createHash('sha256').update(founding).digest('hex').slice(0, ID_DIGITS)
    : randomHex(random, ID_DIGITS);
  const incarnation = randomHex(random, ID_DIGITS);
  return { nodeId: id ?? 1, clusterId, incarnation, storage, hasLog: false };
}

function foundersOf({ members }: Settings, { nodeId }: Identity, network: Network): Member[] {
  if (!members) return [{ id: nodeId, address: network.peerAddress }];
  return [...members].map(([id, address]) => ({ id, address }));
}

async function checkOwner(
  directory: DataDirectory,
  stored: Identity | undefined,
  { id }: Settings,
): Promise<void> {
  const { path } = directory;
  const holdsLog = await directory.holds('wal');
  if (!stored && holdsLog) {
    throw new KeelsonError('DATA_CORRUPTION', `${path} holds a log, but its identity file is gone`);
  }
  if (stored && id !== undefined && id !== stored.nodeId) {
    const problem = `${path} belongs to node ${stored.nodeId}, not to node ${id}`;
    throw new KeelsonError('DIRECTORY_MISMATCH', problem);
  }
  if (stored?.hasLog && !holdsLog) throw noLog(directory);
}

function noLog({ path }: DataDirectory): KeelsonError {
  return new KeelsonError('DATA_CORRUPTION', `${path} belongs to a node, but holds no log`);
}
