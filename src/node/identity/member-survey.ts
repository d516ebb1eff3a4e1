import { KeelsonError } from '../../base/errors.ts';
import { throttledWarning } from '../../platform/throttled-warning.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { hasQuorum } from '../../raft/quorum.ts';
import type { Raft } from '../../raft/raft.ts';
import type { PeerIdentity, Transport } from '../../transport/transport.ts';
import type { NodeContext } from '../node-context.ts';

/** With a history of its own, a node waits this long for a leader before it wonders. */
const QUIET_ELECTION_TIMEOUTS = 2;

/** Asks the node at each address who it is. Gives the answers of those that are the member meant. */
export async function survey(
  transport: Transport,
  self: NodeId,
  addresses: ReadonlyMap<NodeId, string>,
  timeoutMs: number,
): Promise<PeerIdentity[]> {
  const asking = [...addresses]
    .filter(([id]) => id !== self)
    .map(async ([id, address]) => {
      const answer = await transport.identify(address, { id: self }, timeoutMs);
      return answer?.id === id ? [answer] : [];
    });
  return (await Promise.all(asking)).flat();
}

/** Whether a node that answered is of a cluster that has a place for this one, which holds no data. */
export function awaitsUs(
  answer: PeerIdentity,
  application: string,
  ownAddresses: readonly (string | undefined)[],
): boolean {
  const { hasData, listedAddress } = answer;
  const isListed = listedAddress !== undefined && ownAddresses.includes(listedAddress);
  return hasData && isListed && answer.application === application;
}

/** While a node has no leader, finds out whether that is because its fellow members are of another history. */
export class MemberSurvey {
  readonly #host: NodeContext;
  readonly #addresses: () => ReadonlyMap<NodeId, string>;
  readonly #warn: (fields: Record<string, unknown>) => void;
  #quietSinceMs: number;
  #nextAtMs = 0;

  /** `addresses` gives those of all the members. */
  constructor(host: NodeContext, addresses: () => ReadonlyMap<NodeId, string>) {
    const { clock, logger } = host.platform;
    this.#host = host;
    this.#addresses = addresses;
    this.#warn = throttledWarning(
      logger,
      'a member holds data of another cluster, so this node founds none',
      clock,
    );
    this.#quietSinceMs = clock.monotonicMs();
  }

  tick(nowMs: number): void {
    const { history, id, options, platform, transport } = this.#host;
    const { raft } = history;
    if (!raft || raft.leaderId !== undefined) this.#quietSinceMs = nowMs;
    if (!raft || raft.leaderId !== undefined || nowMs < this.#nextAtMs) return;
    const waitMs = history.own.isCommitted
      ? QUIET_ELECTION_TIMEOUTS * options.electionTimeoutMs
      : 0;
    if (nowMs - this.#quietSinceMs < waitMs) return;
    this.#nextAtMs = Number.POSITIVE_INFINITY;
    survey(transport, id, this.#addresses(), options.electionTimeoutMs)
      .then((answers) => {
        this.#nextAtMs = platform.clock.monotonicMs() + (waitMs || options.electionTimeoutMs / 2);
        if (raft.leaderId !== undefined) return;
        if (history.own.isCommitted) this.#stopIfOutvoted(raft, answers);
        else if (!this.#host.hasData()) this.#deferToData(answers);
      })
      .catch(this.#host.failed);
  }

  /** Only a majority counts, so a stray node never stops one that is well. */
  #stopIfOutvoted(raft: Raft, answers: readonly PeerIdentity[]): void {
    const { clusterId, history, id } = this.#host;
    const others = answers
      .filter(({ hasData }) => hasData)
      .filter((answer) => answer.clusterId !== clusterId || history.isOther(answer.historyId))
      .map((answer) => answer.id);
    if (others.length === 0 || !hasQuorum(raft.membership, (voter) => others.includes(voter)))
      return;
    const message = [
      `Nodes ${others.join(', ')} have gone on in another history than node ${id}: they were founded again, or restored`,
      'This node keeps its data, and has stopped',
      'To keep their data, move this directory away and start the node on an empty one',
      'To keep the data here, stop them, run `keelson recover` on this directory, and join them to it with empty ones',
    ];
    throw new KeelsonError('CLUSTER_MISMATCH', message.join('. '));
  }

  #deferToData(answers: readonly PeerIdentity[]): void {
    const { application, clusterId, history, id, identity, peerAddress } = this.#host;
    for (const answer of answers.filter(({ hasData }) => hasData)) {
      history.abstain();
      if (answer.clusterId === clusterId) continue;
      if (awaitsUs(answer, application, [peerAddress, this.#addresses().get(id)]))
        identity.adopt(
          answer.clusterId,
          `The cluster of node ${id} exists already, on node ${answer.id}`,
        );
      else this.#warn({ peer: answer.id });
    }
  }
}
