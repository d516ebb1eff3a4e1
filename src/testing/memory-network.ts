import { KeelsonError, toKeelsonError } from '../base/errors.ts';
import { systemClock } from '../platform/clock.ts';
import type { GroupId, NodeId } from '../protocol/ids.ts';
import { PEER_VERSIONS } from '../protocol/versions.ts';
import type { PeerMessage } from '../transport/peer-messages.ts';
import type {
  Admission,
  JoinRequest,
  OpaqueTransport,
  PeerHandler,
  Transport,
  TransportOwner,
} from '../transport/transport.ts';
import type { Link } from './faults/fault.ts';

/** A message on its way. */
export interface Envelope {
  /** The id of the node that sent it. */
  readonly from: NodeId;
  /** The id of the node that it is for. */
  readonly to: NodeId;
  /** Its Raft group. A plain cluster has only group 0. */
  readonly group: GroupId;
  /** Its `type` is such as `append`, `heartbeat` or `voteRequest`. Its other fields may change in any release. */
  readonly message: { readonly type: string };
}

/** An envelope, with its message in full. */
export interface PeerEnvelope extends Envelope {
  readonly message: PeerMessage;
}

/** What to do with a message. A list of delays delivers a copy after each. Nothing lets it pass. */
export type Verdict = 'drop' | { readonly delayMs: number | readonly number[] } | undefined;

/** Sees each message as it is sent. */
export type Interceptor = (envelope: Envelope) => Verdict;

/** Calls back after a delay, in the process of the node `to`. */
export type DeliveryScheduler = (to: NodeId, delayMs: number, deliver: () => void) => void;

const realTime: DeliveryScheduler = (_to, delayMs, deliver) => {
  if (delayMs === 0) systemClock.endOfTurn(deliver);
  else setTimeout(deliver, delayMs).unref();
};

/** About how long a real node takes to find that a peer whose connection has closed takes no other. */
const REDIAL_MS = 20;

interface Port {
  readonly owner: TransportOwner;
  readonly handler: PeerHandler;
  /** As on a real network, a node can reach those it was told of and those it has heard from. */
  readonly reachable: Set<NodeId>;
  readonly greeted: WeakSet<Port>;
}

/** A network in memory, on which a test can observe, drop and delay messages, and cut links. */
export class MemoryNetwork {
  readonly #schedule: DeliveryScheduler;
  /** By id: the nodes that run under it, the latest last. There are two if a directory was copied. */
  readonly #ports = new Map<NodeId, Port[]>();
  readonly #interceptors = new Set<Interceptor>();
  /** Each is some links that were cut together. */
  readonly #cuts = new Set<readonly Link[]>();
  readonly #pending = new Set<{ readonly envelope: Envelope }>();

  /** @internal */
  constructor(schedule: DeliveryScheduler = realTime) {
    this.#schedule = schedule;
  }

  /** The messages that have been sent and have yet to arrive, oldest first. */
  get pending(): Envelope[] {
    return [...this.#pending].map(({ envelope }) => envelope);
  }

  /** Give this to each engine as its `transport` option. */
  readonly transport: OpaqueTransport = (owner) => this.open(owner);

  /** @internal */
  open(owner: TransportOwner): Transport {
    const reachable = new Set<NodeId>();
    let port: Port | undefined;
    return {
      start: (handler) => {
        port = { owner, handler, reachable, greeted: new WeakSet() };
        const others = this.#portsOf(owner.id).filter(
          (each) => each.owner.peerAddress !== owner.peerAddress,
        );
        this.#ports.set(owner.id, [...others, port]);
      },
      join: (address, request) => this.#join(address, request),
      identify: async (address, request) => {
        const asked = this.#portAt(address);
        if (!asked || this.#isCut(request.id, asked.owner.id)) return undefined;
        return asked.handler.identify(request);
      },
      setPeers: (addresses) => {
        for (const id of addresses.keys()) reachable.add(id);
      },
      send: (to, group, message) => {
        if (port && reachable.has(to)) this.#send({ from: owner.id, to, group, message }, port);
      },
      clientAddressOf: (id) => this.#portsOf(id)[0]?.owner.clientAddress,
      close: async () => {
        port = undefined;
        const before = this.#portsOf(owner.id);
        const after = before.filter((each) => each.owner !== owner);
        this.#ports.set(owner.id, after);
        if (before.length > 0 && after.length === 0) this.reportGone(owner.id);
      },
    };
  }

  /**
   * Tells a node's peers that its connections have closed, as a system does when a process ends.
   * @internal
   */
  reportGone(id: NodeId, to: Iterable<NodeId> = this.#ports.keys()): void {
    for (const peer of to) {
      if (this.#isCut(id, peer)) continue;
      this.#schedule(peer, REDIAL_MS, () => this.#portsOf(peer)[0]?.handler.gone(id));
    }
  }

  /**
   * Takes a node off the network with no word to its peers, as a loss of power does.
   * @internal
   */
  unplug(id: NodeId): void {
    this.#ports.delete(id);
  }

  /**
   * Adds an interceptor, and returns the way to remove it. Each sees every message; a drop by any
   * stands, and otherwise the last delay does.
   */
  intercept(interceptor: Interceptor): () => void {
    this.#interceptors.add(interceptor);
    return () => void this.#interceptors.delete(interceptor);
  }

  /** Loses what `from` sends to `to`. The other direction still works. */
  cut(from: NodeId, to: NodeId): void {
    if (!this.#loses(from, to)) this.cutLinks([[from, to]]);
  }

  /**
   * Returns the way to mend these, though not a link that has been cut twice.
   * @internal
   */
  cutLinks(links: readonly Link[]): () => void {
    this.#cuts.add(links);
    return () => void this.#cuts.delete(links);
  }

  /** Cuts every link between two nodes of different sides, both ways. */
  partition(...sides: readonly (readonly NodeId[])[]): void {
    for (const side of sides) {
      const others = sides.flat().filter((id) => !side.includes(id));
      for (const from of side) for (const to of others) this.cut(from, to);
    }
  }

  /** Mends every link. Interceptors stay. */
  heal(): void {
    this.#cuts.clear();
  }

  /** A node that has no id yet is behind no cut. */
  async #join(address: string, request: JoinRequest): Promise<Admission> {
    const port = this.#portAt(address);
    if (!port || this.#isCut(request.id, port.owner.id))
      throw new KeelsonError('CONNECTION_TIMEOUT', `No node answers at ${address}`);
    return port.handler.admit(request, PEER_VERSIONS);
  }

  #portAt(address: string): Port | undefined {
    return [...this.#ports.values()].flat().find(({ owner }) => owner.peerAddress === address);
  }

  #portsOf(id: NodeId): readonly Port[] {
    return this.#ports.get(id) ?? [];
  }

  #isCut(one: NodeId, other: NodeId): boolean {
    return this.#loses(one, other) || this.#loses(other, one);
  }

  #loses(from: NodeId, to: NodeId): boolean {
    for (const links of this.#cuts)
      if (links.some((link) => link[0] === from && link[1] === to)) return true;
    return false;
  }

  #send(envelope: PeerEnvelope, sender: Port): void {
    let isLost = this.#loses(envelope.from, envelope.to);
    let delayMs: number | readonly number[] = 0;
    for (const interceptor of this.#interceptors) {
      const verdict = interceptor(envelope);
      if (verdict === 'drop') isLost = true;
      else if (verdict?.delayMs !== undefined) delayMs = verdict.delayMs;
    }
    if (isLost) return;
    for (const each of typeof delayMs === 'number' ? [delayMs] : delayMs) {
      this.#carry(envelope, sender, each);
    }
  }

  #carry(envelope: PeerEnvelope, sender: Port, delayMs: number): void {
    const copy = { envelope };
    const { id, incarnation, peerAddress } = sender.owner;
    const { history } = sender.handler;
    this.#pending.add(copy);
    this.#schedule(envelope.to, delayMs, () => {
      this.#pending.delete(copy);
      const ports = this.#portsOf(envelope.to);
      const port = ports.find((each) => sender.greeted.has(each)) ?? ports[0];
      if (port?.owner.clusterId !== sender.owner.clusterId) return;
      try {
        // A late message came over a connection that was made while its sender ran.
        if (this.#portsOf(id).includes(sender) && !port.greeted.has(sender)) {
          const { introduction } = sender.handler;
          port.handler.greeted(id, { ...introduction, incarnation, peerAddress, wasDialled: true });
          port.greeted.add(sender);
        }
      } catch (error) {
        this.#schedule(id, 0, () => sender.handler.refused(envelope.to, toKeelsonError(error)));
        return;
      }
      port.reachable.add(id);
      port.handler.receive({ id, incarnation, history }, envelope.group, envelope.message);
    });
  }
}
