import type { EngineOptions } from '../../../config/schema.ts';
import type { GroupOptions } from '../../../node/options.ts';
import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import { MAIN_GROUP } from '../../../protocol/ids.ts';
import { isJoint, isVoter, memberOf } from '../../../raft/membership.ts';
import { hasQuorum } from '../../../raft/quorum.ts';
import { Violation } from '../../violation.ts';
import type { Dice } from '../../world/seeded-random.ts';

import { type Machine, peerAddressOf } from './machine.ts';
import type { World } from './world.ts';

/** How many nodes may come after the founders. */
export const MAX_JOINS = 4;
const BUSY_TURN_MS = 1;

/** The founders, and how every machine is set up. */
export interface FleetPlan {
  readonly nodes: number;
  readonly options: EngineOptions & { readonly electionTimeoutMs: number };
  readonly limits: Partial<GroupOptions>;
  readonly requestTableBytes: number | undefined;
  /** The chance that a node is started with `keysOnDisk`. */
  readonly onDiskShare?: number;
  readonly maxFlushMs: number;
  /** How far each clock's rate may be from true. Lease reads are promised up to a tenth. */
  readonly maxDrift: number;
}

/** The machines of one run, and the operator who adds, restarts, repairs and retires them. */
export class Fleet<Client> {
  readonly #world: World<Client>;
  readonly #plan: FleetPlan;
  readonly #dice: Dice;
  /** Those that have been asked to give up their vote. The request can take effect at any time. */
  readonly #leaving = new Set<NodeId>();

  constructor(world: World<Client>, plan: FleetPlan) {
    this.#world = world;
    this.#plan = plan;
    this.#dice = world.dice.fork();
  }

  /** All but the retired. */
  get machines(): Machine<Client>[] {
    return [...this.#world.machines.values()].filter(({ isRetired }) => !isRetired);
  }

  get groups(): GroupId[] {
    return Array.from({ length: (this.#plan.options.shards ?? 0) + 1 }, (_, group) => group);
  }

  found(): void {
    const ids = Array.from({ length: this.#plan.nodes }, (_, slot) => slot + 1);
    const members = Object.fromEntries(ids.map((id) => [id, peerAddressOf(id)]));
    for (const id of ids) this.#add(id, { members });
  }

  join(role: 'voter' | 'replica'): void {
    const id = this.#world.machines.size + 1;
    if (id <= this.#plan.nodes + MAX_JOINS) this.#add(id, { ...this.#joining(id), role });
  }

  markLeaving(id: NodeId): void {
    this.#leaving.add(id);
  }

  /** False, and nothing is done, if the cluster is not promised to survive it. */
  wipe(id: NodeId): boolean {
    const machine = this.#world.machines.get(id);
    if (!machine || !this.canSpare(machine)) return false;
    machine.wipe();
    // A lone founder would found a new cluster. One of several may be started as it always was.
    if (this.#plan.nodes === 1 || this.#dice.chance(0.5)) {
      const options = { ...machine.setup.options, ...this.#joining(id), members: undefined };
      machine.setup = { ...machine.setup, options };
    }
    return true;
  }

  /** Whether the cluster can do without all that a machine has stored. */
  canSpare(machine: Machine<Client>): boolean {
    const isOtherDamaged = this.machines.some((other) => other !== machine && other.isDamaged);
    const { replicationFactor = 3 } = this.#plan.options;
    return (
      !isOtherDamaged &&
      replicationFactor >= 3 &&
      this.groups.every((group) => this.#canSpareIn(group, machine))
    );
  }

  /** Starts a node again, as a service manager would, if it had a reason to stop. */
  supervise(machine: Machine<Client>): void {
    const { timeline, trace } = this.#world;
    const { id, failure } = machine;
    if (failure && !this.#isFailureExpected(machine)) {
      const detail = `Node ${id} stopped with ${failure.code}: ${failure.message}`;
      this.#world.fail(new Violation('a node stops only for a failed disk or its removal', detail));
      return;
    }
    if (failure) trace.reach(`node stopped: ${failure.code}`);
    if (failure?.code === 'REMOVED') machine.retire();
    if (failure?.code === 'DATA_CORRUPTION') {
      const isIdentity = failure.message.includes('identity');
      if (!isIdentity && this.canSpare(machine) && this.#dice.chance(0.7)) machine.repair();
      else machine.undoDamage();
    }
    timeline.after(this.#dice.spread(20, 1000), () => machine.start());
  }

  /** Every other node must know for good whose directory is whose, and two voters be sure to stay. */
  #canSpareIn(group: GroupId, machine: Machine<Client>): boolean {
    const { safety } = this.#world;
    const { index, term, membership } = safety.of(group).memberships.latest;
    const isKnown = ({ id, incarnation }: Machine<Client>): boolean =>
      incarnation !== undefined && memberOf(membership, id)?.incarnation === incarnation;
    const isInformed = ({ id }: Machine<Client>): boolean => {
      const { durable } = safety.claimsOf(id, group);
      return durable.index >= index && durable.term >= term;
    };
    const involved = this.machines.filter(
      ({ id }) =>
        group === MAIN_GROUP ||
        memberOf(membership, id) ||
        safety.claimsOf(id, group).durable.index > 0,
    );
    const others = involved.filter((other) => other !== machine);
    const staying = others.filter(({ id }) => isVoter(membership, id) && !this.#leaving.has(id));
    // A shard may still count on a voter that the cluster has removed.
    const cluster = safety.of(MAIN_GROUP).memberships.latest.membership;
    return (
      !isJoint(membership) &&
      hasQuorum(membership, (id) => id !== machine.id && memberOf(cluster, id) !== undefined) &&
      involved.every(isKnown) &&
      others.every(isInformed) &&
      staying.length >= 2
    );
  }

  #isFailureExpected({ id, failure, isDamaged }: Machine<Client>): boolean {
    if (failure?.code === 'DATA_CORRUPTION') return isDamaged;
    if (failure?.code === 'REMOVED')
      return this.#world.safety.of(MAIN_GROUP).memberships.removed.has(id);
    if (failure?.code === 'STORAGE_IO_ERROR') return failure.message.includes('EIO');
    return failure?.code === 'DISK_FULL';
  }

  /** It is given every address that there will be, so some of them lead nowhere. */
  #joining(id: NodeId): EngineOptions {
    const ids = Array.from({ length: this.#plan.nodes + MAX_JOINS }, (_, slot) => slot + 1);
    const join = this.#dice.shuffled(ids.filter((other) => other !== id)).map(peerAddressOf);
    return { join, listenPeer: peerAddressOf(id), joinTimeoutMs: 600_000 };
  }

  #add(id: NodeId, introduction: EngineOptions): void {
    const dice = this.#dice;
    const { options, limits, maxDrift, maxFlushMs, onDiskShare, requestTableBytes } = this.#plan;
    const machine = this.#world.addMachine(id, {
      options: { ...options, ...introduction },
      drawOptions: () => (onDiskShare ? { keysOnDisk: dice.chance(onDiskShare) } : {}),
      clockRate: 1 + maxDrift * dice.pick([-1, 1, 2 * dice.random() - 1]),
      // On a busy machine, calls arrive between the slices of a long command.
      turnMs: dice.pick([undefined, undefined, BUSY_TURN_MS]),
      instrumentation: {
        options: limits,
        requestTableBytes,
        storeShrinkage: dice.pick([16, 256, 1024]),
      },
    });
    machine.disk.latencyMs = (operation): number =>
      dice.spread(0.02, operation === 'flush' ? maxFlushMs : 0.2);
    machine.start();
  }
}
