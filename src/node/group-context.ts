import type { Platform } from '../platform/platform.ts';
import type { NodeId } from '../raft/entry.ts';
import type { Raft } from '../raft/raft.ts';
import type { PeerMessage } from '../transport/peer-messages.ts';
import type { GroupOptions } from './options.ts';

/** What the parts of one running group share. */
export interface GroupContext extends Platform {
  readonly nodeId: NodeId;
  readonly options: GroupOptions;
  readonly raft: Raft;
  send(to: NodeId, message: PeerMessage): void;
}
