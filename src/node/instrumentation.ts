import type { Reply } from '../base/reply.ts';
import type { Random } from '../platform/random.ts';
import type { GroupId, NodeId } from '../protocol/ids.ts';
import type { Entry } from '../raft/entry.ts';
import type { Raft } from '../raft/raft.ts';
import type { StorageEngine } from '../storage/storage-engine.ts';
import type { PeerMessage } from '../transport/peer-messages.ts';
import type { GroupOptions } from './options.ts';

/** How the simulator and the optional metrics look into a node. It can watch and tune, but changes no rule. */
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
  /** An attempt at a write begins. Gives the reply to use in place of this one. */
  proposed?<Result>(reply: Reply<Result>): Reply<Result>;
  sent?(to: NodeId, group: GroupId, message: PeerMessage): void;
  received?(from: NodeId, group: GroupId, message: PeerMessage): void;
  readonly logFlushed?: (durationMs: number) => void;
}
