import { setNewest } from '../base/bounded-map.ts';
import { KeelsonError } from '../base/errors.ts';
import { type Reply, replyWith } from '../base/reply.ts';
import { type OpenSnapshot, type OtherGroups, openHere } from '../node/backups/backup-stream.ts';
import type { AnyGroup } from '../node/group.ts';
import { readBackupPiece } from '../node/snapshots/on-demand.ts';
import { newId } from '../platform/random.ts';
import { BackupAnswer, BackupCall } from '../protocol/generated/relay.ts';
import { type GroupId, MAIN_GROUP, type NodeId } from '../protocol/ids.ts';
import { decode, encode, NO_RAW_BYTES } from '../protocol/protobuf/protobuf.ts';
import { votersOf } from './directory/records.ts';
import type { Registry } from './directory/registry.ts';
import { type Protocol, Relay, type Serve } from './relay.ts';

/** Release 0.1.0 would not know what it is asked. */
const BACKUP_CALLS_VERSION = 2;
/** A snapshot can take longer than a relayed call may, so its node says meanwhile that it is at work. */
const ANSWER_ELECTION_TIMEOUTS = 2;
const NOT_YET: BackupAnswer = { fingerprint: 0, totalBytes: 0, data: NO_RAW_BYTES };
const MAX_OPENINGS = 64;

const PROTOCOL: Protocol<BackupCall, BackupAnswer> = {
  requests: {
    encode: (call) => encode(BackupCall, call),
    decode: (bytes) => decode(BackupCall, bytes),
  },
  responses: {
    encode: (answer) => encode(BackupAnswer, answer),
    decode: (bytes) => decode(BackupAnswer, bytes),
  },
  waitMsOf: () => 0,
};

/** Gets a backup its snapshots from the nodes that hold each group, and gives this node's to the backups of others. */
export class RemoteSnapshots {
  /** Its messages are addressed to group 0, which no other relayed call is. */
  readonly relay: Relay<BackupCall, BackupAnswer>;
  readonly #registry: Registry;
  readonly #held: (group: GroupId) => AnyGroup | undefined;
  /** The snapshots that are being taken here, by backup and group. */
  readonly #openings = new Map<string, Promise<BackupAnswer>>();

  constructor(registry: Registry, held: (group: GroupId) => AnyGroup | undefined) {
    this.#registry = registry;
    this.#held = held;
    const serve: Serve<BackupCall, BackupAnswer> = (_group, call, _id, reply) =>
      replyWith(reply, this.#serve(call));
    this.relay = new Relay(registry.node, PROTOCOL, serve, (group) => group === MAIN_GROUP);
  }

  /** For one backup of a cluster that should have so many shards. */
  groupsFor(shards: number, allowsStale: boolean): OtherGroups {
    const { directory, node } = this.#registry;
    const backup = newId(node.host.platform.random);
    const failures = new Map<GroupId, number>();
    return {
      checkExist(): void {
        if (directory.shards < shards)
          throw new KeelsonError('CLUSTER_UNAVAILABLE', 'The shards have not been created yet');
      },
      // Shard 1 last: it then has every user and lease that a key in another shard can rest on.
      list: () => directory.liveGroups.map(({ id }) => id).sort((a, b) => b - a),
      open: (group) => {
        const turn = failures.get(group) ?? 0;
        // Should this one be lost, or fail to open, the next attempt goes to another node.
        failures.set(group, turn + 1);
        return this.#open({ backup, group, fingerprint: 0, offset: 0, allowsStale }, turn);
      },
      nameOf: (group) => directory.groups.get(group)?.name ?? String(group),
    };
  }

  async #open(call: BackupCall, turn: number): Promise<OpenSnapshot | undefined> {
    const { directory, node } = this.#registry;
    const record = directory.groups.get(call.group);
    if (!record || record.isRemoved) return undefined;
    const self = node.host.id;
    const holders = votersOf(record)
      .filter((id) => this.#registry.isUp(id))
      .sort((a, b) => Number(b === self) - Number(a === self));
    const holder = holders[turn % holders.length];
    if (holder === undefined)
      throw new KeelsonError('CLUSTER_UNAVAILABLE', 'No node that holds it is up');
    if (holder === self) return openHere(this.#replicaOf(call.group), call.allowsStale);
    this.#checkVersion();
    let answer = NOT_YET;
    while (answer.totalBytes === 0) answer = await this.#ask(holder, call);
    const { fingerprint, totalBytes } = answer;
    const read = async (offset: number): Promise<Uint8Array> =>
      (await this.#ask(holder, { ...call, fingerprint, offset })).data;
    return { totalBytes, read };
  }

  #checkVersion(): void {
    const { version } = this.#registry.node.host;
    if (version.current >= BACKUP_CALLS_VERSION) return;
    // New founders get there by themselves, as soon as they have all met.
    const isHeldBack = this.#registry.nodes.some(({ id }) => version.limitOf(id) === 1);
    throw new KeelsonError(
      isHeldBack ? 'UNSUPPORTED_VERSION' : 'CLUSTER_UNAVAILABLE',
      'Copying it from another node needs version 2 of the cluster; upgrade every member first',
    );
  }

  #ask(holder: NodeId, call: BackupCall): Promise<BackupAnswer> {
    return new Promise((resolve, reject) => {
      const reply: Reply<BackupAnswer> = { resolve, reject };
      const { stopReason } = this.#registry.group;
      if (stopReason) reject(stopReason);
      else this.relay.send(holder, MAIN_GROUP, call, undefined, reply);
    });
  }

  async #serve(call: BackupCall): Promise<BackupAnswer> {
    const group = this.#replicaOf(call.group);
    if (call.fingerprint !== 0) return readBackupPiece(group, call);
    const key = `${call.backup} ${call.group}`;
    const opening = this.#openings.get(key) ?? readBackupPiece(group, call, 0);
    setNewest(this.#openings, key, opening, MAX_OPENINGS);

    const { options, platform } = this.#registry.node.host;
    return new Promise((resolve) => {
      let isLate = false;
      const timer = platform.clock.after(
        ANSWER_ELECTION_TIMEOUTS * options.electionTimeoutMs,
        () => {
          isLate = true;
          resolve(NOT_YET);
        },
      );
      const settled = (): void => {
        timer.cancel();
        if (isLate) return;
        this.#openings.delete(key);
        resolve(opening);
      };
      opening.then(settled, settled);
    });
  }

  #replicaOf(id: GroupId): AnyGroup {
    const group = this.#held(id);
    if (group) return group;
    const problem = `It does not run on node ${this.#registry.node.host.id}`;
    throw new KeelsonError('STALE_OPERATION', problem);
  }
}
