import { openGeneration, SYSTEM_RUNTIME, withStoppedNode } from '../../src/admin/stopped-node.ts';
import { encodeProposals } from '../../src/node/writes/proposal.ts';

/** Adds a committed entry to the log of a stopped node, and gives its index. */
export function appendEntry(dataDir, kind, dataAt) {
  return withStoppedNode(dataDir, SYSTEM_RUNTIME, async (node) => {
    const log = (await openGeneration(node, node.identity)).storage.log(0);
    const index = log.lastIndex() + 1;
    log.append([{ index, term: log.term(index - 1), kind, timeMs: 0, data: dataAt(index) }]);
    log.noteCommitted(index);
    await log.flush();
    return index;
  });
}

export function proposalAt(index, command) {
  const id = { client: `by-hand-${index}`, sequence: 1, oldestPending: 1, sinceIndex: index - 1 };
  return encodeProposals([{ id, command }]);
}
