import type { Message } from '../raft/messages.ts';

/** Everything that travels between nodes: the protocol's messages, and the node's own. */
export type PeerMessage = Message | Forward | ForwardRefused;

/** Writes that a follower passes to its leader. It learns their results by applying them itself. */
export interface Forward {
  readonly type: 'forward';
  /** Only the leader of this term may take them. */
  readonly term: number;
  /** Drawn at random each time the sender starts. */
  readonly run: number;
  /** Rises with each message of one run. */
  readonly sequence: number;
  readonly proposals: readonly Uint8Array[];
}

/** The leader has no room for these writes, and promises never to take this message. */
export interface ForwardRefused {
  readonly type: 'forwardRefused';
  readonly run: number;
  readonly sequence: number;
}

/** Each lane is a connection of its own, so that a full pipe never delays a heartbeat. */
export type Lane = 'control' | 'data' | 'bulk';

const LANES: Record<PeerMessage['type'], Lane> = {
  voteRequest: 'control',
  voteReply: 'control',
  heartbeat: 'control',
  heartbeatReply: 'control',
  readRequest: 'control',
  readReply: 'control',
  staleTerm: 'control',
  append: 'data',
  appendAccepted: 'data',
  appendRejected: 'data',
  commitNotice: 'data',
  forward: 'data',
  forwardRefused: 'data',
};

export function laneOf(message: PeerMessage): Lane {
  return LANES[message.type];
}
