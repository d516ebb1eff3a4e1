// The requests that read a whole replica: a backup of it, or a hash of its keys.
import { fromBytes } from '../../base/byte-string.ts';
import { replyWith } from '../../base/reply.ts';
import type { RequestOf, Response } from '../../protocol/requests.ts';
import { viewAt } from '../commands/reads.ts';
import { encodeSpace } from '../state/snapshot-encoder.ts';
import { PUBLIC_SPACE } from '../state/spaces.ts';
import { type Attempt, authorize, type ServingContext, thenAnswer } from './context.ts';
import { hashOf } from './state-hash.ts';

const BACKUP_PIECE_BYTES = 1024 * 1024;

/** Answers with one piece of a snapshot file. */
export function serveBackup(
  context: ServingContext,
  attempt: Attempt<RequestOf<'backup'>>,
): undefined {
  const { group } = context;
  const { request } = attempt;
  const readPiece = async (): Promise<Response> => {
    const piece = await group.snapshots.readForBackup(request, BACKUP_PIECE_BYTES);
    // The snapshot may be of a later state than the one that allowed the call.
    authorize(context, attempt);
    return { type: 'backup', ...piece, data: fromBytes(piece.data) };
  };
  // Without a quorum, a backup of what this node has applied is better than none.
  const isLocal = request.fingerprint !== 0 || request.allowsStale;
  group.read(
    isLocal ? 'eventual' : 'linearizable',
    thenAnswer(attempt, () => authorize(context, attempt) && replyWith(attempt.reply, readPiece())),
  );
}

/** Answers with a hash of the public keys at one revision. */
export function serveHash(context: ServingContext, attempt: Attempt<RequestOf<'hash'>>): undefined {
  const { group, store } = context;
  const hashKeys = async (): Promise<Response> => {
    const { keys } = store.state;
    const { revision, compactRevision } = keys;
    const view = viewAt(keys, attempt.request.revision);
    const hash = await hashOf(context, encodeSpace(keys, PUBLIC_SPACE, view.revision));
    if (group.stopReason) throw group.stopReason;
    return { type: 'hash', hash, revision, compactRevision };
  };
  group.read(
    'linearizable',
    thenAnswer(attempt, () => authorize(context, attempt) && replyWith(attempt.reply, hashKeys())),
  );
}
