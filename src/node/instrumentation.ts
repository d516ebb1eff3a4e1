import type { Random } from '../platform/random.ts';
import type { GroupId } from '../protocol/ids.ts';
import type { Entry } from '../raft/entry.ts';
import type { Raft } from '../raft/raft.ts';
import type { StorageEngine } from '../storage/storage-engine.ts';
import type { GroupOptions } from './options.ts';

/** How the simulator looks into a node. It can watch and tune, but changes no rule. */
export interface Instrumentation {
  wrapStorage?(storage: StorageEngine): StorageEngine;
  /** Limits that users have no option for. Small ones make rare paths common. */
  readonly options?: Partial<GroupOptions>;
  /** The same on every node, since replicas must forget the same clients. */
  readonly requestTableBytes?: number | undefined;
  /** Makes the store's pages, leaves and slices this many times smaller. */
  readonly storeShrinkage?: number | undefined;
  /** Draws election timeouts, in place of the platform's randomness. */
  readonly electionRandom?: Random;
  /** A core has handed over its effects. */
  settled?(group: GroupId, raft: Raft): void;
  applied?(group: GroupId, entry: Entry): void;
}
