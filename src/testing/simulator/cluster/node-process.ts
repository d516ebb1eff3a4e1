import { createHash } from 'node:crypto';
import { CallStream } from '../../../api/native/call-stream.ts';
import { KeelsonError } from '../../../base/errors.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import type { Instrumentation } from '../../../node/instrumentation.ts';
import type { Logger, LogMethod } from '../../../platform/logger.ts';
import type { Platform } from '../../../platform/platform.ts';
import { Message } from '../../../protocol/generated/peer.ts';
import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import { decode, encode } from '../../../protocol/protobuf/protobuf.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { Pipe } from '../../../rpc/pipe.ts';
import type { Lifetime } from '../../../server/lifetime.ts';
import type { Network, Runtime } from '../../../server/runtime.ts';
import type { StorageEngine } from '../../../storage/storage-engine.ts';
import { checkPeerMessage } from '../../../transport/message-checks.ts';
import type { PeerMessage } from '../../../transport/peer-messages.ts';
import type { Transport } from '../../../transport/transport.ts';
import { Violation } from '../../violation.ts';
import { unless } from '../../workloads/actor.ts';
import { BCRYPT_HASHES } from '../../world/bcrypt-hashes.ts';
import type { SimulatedDisk } from '../../world/disk.ts';
import { openSimulatedKeys } from '../../world/key-database.ts';
import { ProcessClock } from '../../world/process-clock.ts';
import type { SimulatedSessionRecords } from '../../world/session-records.ts';
import { ReplicaWatch } from '../safety/replica-watch.ts';
import { watchStorage } from '../safety/watched-storage.ts';
import { describeFields } from '../trace.ts';
import type { Environment } from './environment.ts';
import { etcdWatchAddressOf, etcdWatchServer } from './etcd-front.ts';
import type { Instance } from './instance.ts';

/** Each node logs these of every election. The trace has one line for it instead. */
const UNTRACED_LOGS = ['leader elected', 'leader lost'];
/** Why a node stops is judged apart. Any other error in its log is a finding. */
const STOPPING_LOG = 'the node is stopping';
const PASSWORD_HASH_MS = 20;

export interface MachineSetup {
  readonly options: EngineOptions;
  /** Further options, which are drawn anew for each start. */
  readonly drawOptions?: () => EngineOptions;
  /** At 1.1, its clock runs a tenth faster than true time. */
  readonly clockRate?: number;
  /** What a turn of its event loop takes. */
  readonly turnMs?: number | undefined;
  readonly instrumentation?: Pick<
    Instrumentation,
    'options' | 'electionRandom' | 'requestTableBytes' | 'storeShrinkage'
  >;
}

/** The machine, as a process on it sees it. */
interface Host {
  readonly id: NodeId;
  readonly peerAddress: string;
  readonly clientAddress: string;
  readonly disk: SimulatedDisk;
  readonly sessionRecords: SimulatedSessionRecords;
  readonly setup: MachineSetup;
  incarnation: string | undefined;
}

/** One run of a node, from its start until it stops or is killed. */
export class NodeProcess<Client> {
  readonly clock: ProcessClock;
  readonly runtime: Runtime;
  /** Undefined until the node has started. */
  instance: Instance<Client> | undefined;
  readonly #world: Environment;
  readonly #machine: Host;
  readonly #watches = new Map<GroupId, ReplicaWatch>();
  /** Each rejects a call that waits on this process. */
  readonly #pendingCalls = new Set<() => void>();
  #storage: StorageEngine | undefined;
  #transport: Transport | undefined;

  constructor(world: Environment, machine: Host) {
    this.#world = world;
    this.#machine = machine;
    this.clock = new ProcessClock(world.timeline, machine.setup.clockRate, machine.setup.turnMs);
    this.runtime = {
      platform: { clock: this.clock, random: world.dice.fork().random, logger: this.#logger() },
      files: machine.disk.mount(this.clock),
      sessionRecords: machine.sessionRecords.mount(this.clock),
      instrumentation: this.#instrumentation(),
      openKeys: openSimulatedKeys,
      deriveKey: (password, salt) => {
        const key = createHash('sha256').update(salt).update(password).digest();
        return new Promise((resolve) => this.clock.after(PASSWORD_HASH_MS, () => resolve(key)));
      },
      matchesBcrypt: (password, hash) =>
        new Promise((resolve) =>
          this.clock.after(PASSWORD_HASH_MS, () => resolve(BCRYPT_HASHES[password] === hash)),
        ),
      bind: async (_, platform, lifetime) => this.#network(platform, lifetime),
    };
  }

  raft(group: GroupId = 0): Raft | undefined {
    return this.#watches.get(group)?.raft;
  }

  /** From now on a restart finds the entries of a group, and not that they are committed. */
  loseCommitNotes(group: GroupId): void {
    if (this.instance) this.#watch(group).losesCommitNotes = true;
  }

  /** For a caller outside the process. A call inside it just never ends, if the process does. */
  whileAlive<Value>(call: Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const abort = (): void =>
        reject(new KeelsonError('OUTCOME_UNKNOWN', 'The process has ended'));
      this.#pendingCalls.add(abort);
      call.then(resolve, reject).finally(() => this.#pendingCalls.delete(abort));
    });
  }

  compareStates(): void {
    for (const watch of this.#watches.values()) watch.compareState();
  }

  kill(connections: 'reset' | 'silent'): void {
    const { network, trace } = this.#world;
    this.clock.kill();
    for (const watch of this.#watches.values()) watch.ended();
    for (const abort of this.#pendingCalls) abort();
    if (connections === 'silent') network.unplug(this.#machine.id);
    void this.#transport?.close();
    this.#unlisten(connections);
    if (!this.instance) trace.reach('crash during recovery');
    if (this.#storage?.statistics().cacheMisses) trace.reach('entries read back from the disk');
  }

  #unlisten(connections: 'reset' | 'silent'): void {
    const { clientAddress } = this.#machine;
    for (const address of [clientAddress, etcdWatchAddressOf(clientAddress)])
      this.#world.pipes.unlisten(address, connections);
  }

  #instrumentation(): Instrumentation {
    return {
      ...this.#machine.setup.instrumentation,
      wrapStorage: (storage) => {
        this.#storage = storage;
        return watchStorage(storage, (group) => this.#watch(group));
      },
      settled: (group, raft) => this.#watch(group).settled(raft),
      applied: (group, entry) => this.#watch(group).applied(entry),
    };
  }

  #watch(group: GroupId): ReplicaWatch {
    const known = this.#watches.get(group);
    if (known) return known;
    const watch = new ReplicaWatch({
      id: this.#machine.id,
      incarnation: this.#machine.incarnation,
      clock: this.clock,
      group,
      storage: this.#storage as StorageEngine,
      safety: this.#world.safety,
      trace: this.#world.trace,
      fingerprint: () => this.#fingerprint(group),
      appliesBatches: () => this.instance?.appliesBatches ?? false,
    });
    this.#watches.set(group, watch);
    return watch;
  }

  #fingerprint(group: GroupId): string | undefined {
    try {
      return this.instance?.fingerprint(group);
    } catch (error) {
      this.#world.fail(error);
      return undefined;
    }
  }

  #network(platform: Platform, lifetime: Lifetime): Network {
    const { network, pipes } = this.#world;
    const { peerAddress, clientAddress } = this.#machine;
    return {
      peerAddress,
      clientAddress,
      openTransport: async ({ nodeId: id, clusterId, incarnation }) => {
        // A node that is still joining has no id, and no directory yet.
        if (id !== 0) this.#machine.incarnation = incarnation;
        this.#transport = network.open({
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
        pipes.listen(
          etcdWatchAddressOf(clientAddress),
          this.clock,
          etcdWatchServer(service, platform),
        );
        lifetime.own({ close: async () => this.#unlisten('reset') });
      },
    };
  }

  #watched(transport: Transport): Transport {
    return {
      ...transport,
      start: (handler) => {
        const receive = handler.receive.bind(handler);
        handler.receive = (sender, group, message): void => {
          this.#watches.get(group)?.received(sender.id, message);
          receive(sender, group, message);
        };
        transport.start(handler);
      },
      join: (address, request, timeoutMs) =>
        this.#carry(address, timeoutMs, () => transport.join(address, request, timeoutMs)),
      identify: (address, request, timeoutMs) =>
        this.#carry(address, timeoutMs, () =>
          transport.identify(address, request, timeoutMs),
        ).catch(unless('CONNECTION_TIMEOUT')),
      send: (to, group, message) => {
        if (this.clock.isDead) return;
        this.#watch(group).sending(to, message);
        transport.send(to, group, this.#world.setup.encodesMessages ? overWire(message) : message);
      },
    };
  }

  /** The member takes the request in its own process, which may pause or die before it answers. */
  #carry<Answer>(address: string, timeoutMs: number, ask: () => Promise<Answer>): Promise<Answer> {
    const { setup } = this.#world;
    return new Promise((resolve, reject) => {
      const clock = this.#world.clockAt(address) ?? this.clock;
      const late = (): void =>
        reject(new KeelsonError('CONNECTION_TIMEOUT', `No answer from ${address}`));
      this.clock.after(timeoutMs, late);
      clock.afterExactly(setup.latencyMs(), () => {
        const answer = ask();
        const reply = (): void =>
          void this.clock.afterExactly(setup.latencyMs(), () => answer.then(resolve, reject));
        answer.then(reply, reply);
      });
    });
  }

  #logger(): Logger {
    const [{ trace }, { id }] = [this.#world, this.#machine];
    const log: LogMethod = (fields, message) => {
      if (UNTRACED_LOGS.includes(message) || this.clock.isDead) return;
      trace.note(`${id}: ${message} ${describeFields(fields)}`);
      trace.reach(message, id);
    };
    const error: LogMethod = (fields, message) => {
      log(fields, message);
      if (message === STOPPING_LOG || this.clock.isDead) return;
      this.#world.fail(
        new Violation('no error is logged', `${id}: ${message} ${describeFields(fields)}`),
      );
    };
    return { debug: log, info: log, warn: log, error };
  }
}

function overWire(message: PeerMessage): PeerMessage {
  const received = decode(Message, encode(Message, message));
  checkPeerMessage(received);
  return received;
}
