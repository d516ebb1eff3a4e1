import type { Program } from '../node/apply/state-machine.ts';
import { Response as ResponseCodec } from '../protocol/generated/keelson.ts';
import { Command } from '../protocol/generated/store.ts';
import { decode, encode } from '../protocol/protobuf/protobuf.ts';
import type { Response } from '../protocol/requests.ts';
import { encodeCheckpoint } from './state/snapshot-encoder.ts';
import type { Store } from './store.ts';

/** The store, as a group runs it. */
export function programOf(store: Store): Program<Response | undefined> {
  return {
    stateMachine: store,
    isMidCommand: () => store.isMidCommand,
    prefetch:
      store.state.keys.prefetch && ((commands) => store.prefetch(commands as readonly Command[])),
    givesAwayChunks: true,
    checkpoints: store.state.keys.checkpoint && {
      take: () => encodeCheckpoint(store.state),
      stateBytes: () => store.totals.dataBytes,
    },
    snapshotStored: () => store.snapshotStored(),
    commands: { decode: (bytes) => decode(Command, bytes) },
    results: {
      encode: (result) => (result ? encode(ResponseCodec, result) : new Uint8Array()),
      decode: (bytes) => (bytes.length > 0 ? decode(ResponseCodec, bytes) : undefined),
    },
  };
}
