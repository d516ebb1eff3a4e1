import { CallStream } from '../../api/native/call-stream.ts';
import type { Network, Surroundings } from '../../engine/assembly.ts';
import type { Lifetime } from '../../engine/lifetime.ts';
import { Message } from '../../generated/peer.ts';
import type { Instruments } from '../../node/instruments.ts';
import type { Logger, LogMethod } from '../../platform/logger.ts';
import type { Platform } from '../../platform/platform.ts';
import { decode, encode } from '../../platform/protobuf.ts';
import type { GroupId } from '../../raft/entry.ts';
import type { Raft } from '../../raft/raft.ts';
import type { StorageEngine } from '../../storage/storage-engine.ts';
import { checkPeerMessage } from '../../transport/message-checks.ts';
import type { PeerMessage } from '../../transport/peer-messages.ts';
import type { Pipe } from '../../transport/pipe.ts';
import type { Transport } from '../../transport/transport.ts';
import { ProcessClock } from '../world/process-clock.ts';
import type { Machine } from './machine.ts';
import { ReplicaWatch } from './safety/replica-watch.ts';
import { watchStorage } from './safety/watched-storage.ts';
import type { Instance } from './subject.ts';
import { describeFields } from './trace.ts';
import type { World } from './world.ts';

/** Each node logs these of every election. The trace has one line for it instead. */
const UNTRACED_LOGS = ['leader elected', 'leader lost'];

/** One run of a node, from its start until it stops or is killed. */
export class NodeProcess<Client> {
  readonly clock: ProcessClock;
  readonly surroundings: Surroundings;
  /** Undefined until the node has started. */
  instance: Instance<Client> | undefined;
  readonly #world: World<Client>;
  readonly #machine: Machine<Client>;
  readonly #watches = new Map<GroupId, ReplicaWatch>();
  #storage: StorageEngine | undefined;
  #transport: Transport | undefined;

  constructor(world: World<Client>, machine: Machine<Client>) {
    this.#world = world;
    this.#machine = machine;
    this.clock = new ProcessClock(world.timeline, machine.setup.clockRate);
    this.surroundings = {
      platform: { clock: this.clock, random: world.dice.fork().random, logger: this.#logger() },
      files: machine.disk.mount(this.clock),
      instruments: this.#instruments(),
      bind: async (_, platform, lifetime) => this.#network(platform, lifetime),
    };
  }

  raft(group: GroupId = 0): Raft | undefined {
    return this.#watches.get(group)?.raft;
  }

  kill(connections: 'reset' | 'silent'): void {
    const { trace, pipes } = this.#world;
    this.clock.kill();
    for (const watch of this.#watches.values()) watch.ended();
    void this.#transport?.close();
    pipes.unlisten(this.#machine.clientAddress, connections);
    if (!this.instance) trace.reach('crash during recovery');
    if (this.#storage?.statistics().cacheMisses) trace.reach('entries read back from the disk');
  }

  #instruments(): Instruments {
    return {
      ...this.#machine.setup.instruments,
      wrapStorage: (storage) => {
        this.#storage = storage;
        return watchStorage(storage, (group) => this.#watch(group));
      },
      settled: (group, raft) => this.#watch(group).settled(raft),
      applied: (group, entry) =>
        this.#watch(group).applied(entry, () => this.instance?.fingerprint(group)),
    };
  }

  #watch(group: GroupId): ReplicaWatch {
    const { safety, trace } = this.#world;
    const storage = this.#storage as StorageEngine;
    const watch =
      this.#watches.get(group) ?? new ReplicaWatch(this.#machine.id, group, storage, safety, trace);
    this.#watches.set(group, watch);
    return watch;
  }

  #network(platform: Platform, lifetime: Lifetime): Network {
    const { network, pipes } = this.#world;
    const { peerAddress, clientAddress } = this.#machine;
    return {
      peerAddress,
      clientAddress,
      openTransport: async ({ nodeId: id, clusterId, incarnation }) => {
        this.#transport = network.transport({
          id,
          clusterId,
          incarnation,
          peerAddress,
          clientAddress,
        });
        return this.#watched(lifetime.own(this.#transport));
      },
      serve: async (service) => {
        const accept = (pipe: Pipe): void => void new CallStream(pipe, service, platform);
        pipes.listen(clientAddress, this.clock, accept);
        lifetime.own({ close: async () => pipes.unlisten(clientAddress, 'reset') });
      },
    };
  }

  #watched(transport: Transport): Transport {
    return {
      ...transport,
      send: (to, group, message) => {
        if (this.clock.isDead) return;
        this.#watch(group).sending(to, message);
        transport.send(to, group, this.#world.setup.encodesMessages ? overWire(message) : message);
      },
    };
  }

  #logger(): Logger {
    const [{ trace }, { id }] = [this.#world, this.#machine];
    const log: LogMethod = (fields, message) => {
      if (UNTRACED_LOGS.includes(message) || this.clock.isDead) return;
      trace.note(`${id}: ${message} ${describeFields(fields)}`);
      trace.reach(message, id);
    };
    return { debug: log, info: log, warn: log, error: log };
  }
}

function overWire(message: PeerMessage): PeerMessage {
  const received = decode(Message, encode(Message, message));
  checkPeerMessage(received);
  return received;
}
