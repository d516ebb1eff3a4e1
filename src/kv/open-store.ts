import { nextTurn } from '../node/apply/log-reading.ts';
import type { Group } from '../node/group.ts';
import type { Node } from '../node/node.ts';
import type { GroupSetup } from '../node/node-context.ts';
import { randomInteger } from '../platform/random.ts';
import type { Response } from '../protocol/requests.ts';
import { Databases } from './disk/databases.ts';
import { diskGeometryOf } from './disk/geometry.ts';
import type { StoreOptions } from './options.ts';
import { geometryOf } from './packed/geometry.ts';
import { PackedKeys } from './packed/packed-keys.ts';
import { programOf } from './program.ts';
import { roomCheck } from './serving/settings.ts';
import type { ShardPlace } from './state/subscriptions.ts';
import { Store } from './store.ts';

export interface StoreGroupSetup extends Omit<GroupSetup<never>, 'program'> {
  readonly storeOptions: StoreOptions;
  /** Set if the store is one shard of several. */
  readonly shard?: ShardPlace | undefined;
}

/** Makes a store with its keys in memory or on disk, and starts the group that replicates it. */
export async function openStore(
  node: Node,
  setup: StoreGroupSetup,
): Promise<{ readonly group: Group<Response | undefined>; readonly store: Store }> {
  const { failed, instrumentation, keysFolder: folder, platform } = node.host;
  const { storeShrinkage } = instrumentation;
  const { deadlineIndex, keysOnDisk } = setup.storeOptions;
  const hashSeed = randomInteger(platform.random, 0, 2 ** 31 - 1);
  const pause = (): Promise<void> => nextTurn(platform.clock);
  const databases = new Databases({
    folder,
    group: setup.id,
    geometry: diskGeometryOf(storeShrinkage),
    random: platform.random,
    failed,
    nextTurn: pause,
  });
  if (!keysOnDisk && folder.holdsAnyOf(setup.id)) {
    const problem = 'the keys are on disk, but keysOnDisk is not set; moving them into memory';
    platform.logger.warn({ group: setup.id }, problem);
  }
  const checkRoom = roomCheck(setup.storeOptions, platform.logger);
  const store = new Store({
    newKeys: (index) =>
      keysOnDisk ? databases.create(index) : new PackedKeys(hashSeed, geometryOf(storeShrinkage)),
    databases,
    loading: checkRoom,
    newDeadlines: deadlineIndex,
    nextTurn: pause,
    shard: setup.shard,
  });
  const group = await node.openGroup({ ...setup, program: programOf(store) });
  group.applied.subscribe(() => checkRoom(store.state.keys));
  return { group, store };
}
