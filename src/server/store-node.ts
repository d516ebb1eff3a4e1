import { placedOptionsOf } from '../config/group-options.ts';
import type { Settings } from '../config/schema.ts';
import { Passwords } from '../kv/serving/passwords.ts';
import { StoreService, type StoreSetup } from '../kv/store-service.ts';
import { systemScrypt } from '../platform/scrypt.ts';
import type { Service } from '../protocol/service.ts';
import { ShardedStore } from '../shard/store/sharded-store.ts';
import type { Foundation, Hosted } from './application.ts';
import { assemble } from './assembly.ts';
import type { LocalNode } from './local-node.ts';
import type { Surroundings } from './runtime.ts';

/** Starts a node that runs the store, on this thread. */
export async function startStoreNode(
  settings: Settings,
  surroundings: Surroundings,
): Promise<{ readonly running: LocalNode; readonly service: Service }> {
  const { platform, deriveKey = systemScrypt } = surroundings;
  const { shards, replicationFactor } = settings;
  const open = async (foundation: Foundation): Promise<Hosted & { readonly service: Service }> => {
    const { node, network, discovery, lifetime, main } = foundation;
    const setup: Pick<StoreSetup, 'storeOptions' | 'passwords' | 'surroundings'> = {
      storeOptions: settings,
      passwords: new Passwords(platform, deriveKey),
      surroundings: () => ({
        listening: network.listening ?? [],
        gossip: discovery?.members ?? [],
      }),
    };
    if (shards === undefined) {
      const service = await StoreService.open(node, { ...main, ...setup });
      return { group: service.group, service, calls: service.calls };
    }
    const options = placedOptionsOf(settings);
    const service = await ShardedStore.open(node, {
      ...setup,
      main,
      options,
      shards,
      replicationFactor,
    });
    const groups = lifetime.own(service.groups);
    return { group: groups.registry.group, service, calls: service.calls, groups };
  };
  const application = shards === undefined ? 'store' : 'shards';
  const { running, opened } = await assemble(settings, surroundings, application, open);
  return { running, service: opened.service };
}
