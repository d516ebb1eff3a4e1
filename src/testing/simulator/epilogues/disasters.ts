// A sharded store is lost while the faults go on, and a new one is made of a backup or of the disks that are left.
import { recoverSurvivor, reportSurvivor } from '../../../admin/recover.ts';
import type { Recovery } from '../../../admin/recovery-summary.ts';
import { restoreBackup } from '../../../admin/restore.ts';
import type { AdminRuntime } from '../../../admin/stopped-node.ts';
import { fromText } from '../../../base/byte-string.ts';
import { KeelsonError } from '../../../base/errors.ts';
import type { Client } from '../../../client/client.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import { backupOf } from '../../../framework/backups.ts';
import { HOME_SHARD } from '../../../kv/state/subscriptions.ts';
import { silentLogger } from '../../../platform/logger.ts';
import { MAIN_GROUP } from '../../../protocol/ids.ts';
import { virtualShardOf } from '../../../protocol/virtual-shards.ts';
import { shardTableOf } from '../../../shard/directory/directory.ts';
import type { ShardedStore } from '../../../shard/store/sharded-store.ts';
import { readWhole, writeWhole } from '../../../storage/whole-file.ts';
import { Violation } from '../../violation.ts';
import { isExpectedFailure, unless } from '../../workloads/actor.ts';
import type { WorkloadRun } from '../../workloads/workload.ts';
import { SimulatedDisk } from '../../world/disk.ts';
import { openSimulatedKeys } from '../../world/key-database.ts';
import { ProcessClock } from '../../world/process-clock.ts';
import type { Fleet } from '../cluster/fleet.ts';
import { DATA_DIRECTORY, type Machine, peerAddressOf } from '../cluster/machine.ts';
import type { World } from '../cluster/world.ts';
import { SimulatedTarget } from '../fault-target.ts';
import type { Epilogue, Run } from '../subjects/subject.ts';
import { joined } from './operator.ts';
import { type Expectation, type Pair, Witness } from './witness.ts';

const LIMIT_MS = 600_000;
const CALL_TIMEOUT_MS = 60_000;
const ATTEMPTS_UNDER_FAULTS = 4;

/** To other numbers of nodes, replicas and shards. */
export const restoredBackup: Epilogue<Client> = epilogueOf(async (disaster) => {
  const { dice, trace } = disaster.world;
  const stopKilling = killOneSupplier(disaster);
  const { backup, kept } = await takeBackup(disaster).finally(stopKilling);
  await disaster.strike();
  const ids = Array.from({ length: dice.integer(1, 4) }, (_, at) => at + 1);
  const members = Object.fromEntries(ids.map((id) => [id, peerAddressOf(id)]));
  const shards = dice.pick([disaster.shards, disaster.shards, 0, 1, 3, 5]);
  const replicationFactor = shards > 0 ? dice.integer(1, 3) : undefined;
  const raiseRevisionBy = dice.pick([undefined, undefined, 0]);
  trace.note(`the backup is restored to ${ids.length} nodes and ${shards} shards`);
  trace.reach(`backup restored to ${shards === disaster.shards ? 'its own' : 'other'} shards`);
  const machines = ids.map((id) =>
    disaster.addMachine(id, { members, shards: shards || undefined }),
  );
  for (const { id, disk } of machines) {
    const runtime = disaster.runtimeOn(disk);
    await writeWhole(runtime.files, '/backup', backup);
    const layout = { members, shards, replicationFactor, raiseRevisionBy };
    await restoreBackup('/backup', { id, dataDir: DATA_DIRECTORY, ...layout }, runtime).catch(
      (error: Error) => Promise.reject(new Violation('a backup can be restored', error.message)),
    );
  }
  const passesLostRevisions = raiseRevisionBy === undefined;
  await disaster.check(machines, { kept, keepsLeases: true, passesLostRevisions });
});

/** A shard that is said to keep its majority must have lost nothing. */
export const recoveredSurvivors: Epilogue<Client> = epilogueOf(async (disaster, workloads) => {
  const { fleet, witness, world } = disaster;
  const spared = fleet.machines.filter(() => world.dice.chance(0.55)).map(({ id }) => id);
  // Cut off first, they miss what the others commit.
  const mend = world.network.intercept(({ from, to }) =>
    spared.includes(from) === spared.includes(to) ? undefined : 'drop',
  );
  await world.sleep(world.dice.pick([0, 4, 8]) * disaster.electionTimeoutMs);
  mend();
  const { acknowledged } = witness;
  const remains = fleet.machines
    .filter(({ id, isDamaged }) => spared.includes(id) && !isDamaged)
    .map(({ id, disk }) => ({ id, disk: copyOf(disk, world) }));
  await disaster.strike();
  const machines = remains.map(({ id, disk }) => {
    const machine = disaster.addMachine(id, { listenPeer: peerAddressOf(id) });
    machine.disk.copyFrom(disk);
    return machine;
  });
  const recovery = await recoverAll(disaster, machines);
  if (!recovery) return;
  const { groups, members } = recovery;
  for (const { fate } of groups) world.trace.reach(`shard recovered: ${fate}`);
  world.trace.note(`nodes ${members} recover: ${groups.map(({ id, fate }) => `${id} ${fate}`)}`);
  const isWhole = (shard?: number): boolean =>
    groups.some(({ id, fate }) => id === shard && fate === 'whole');
  const table = shardTableOf(disaster.shards);
  await disaster.check(
    machines.filter(({ id }) => members.includes(id)),
    {
      kept: acknowledged.filter(({ first }) => isWhole(table[virtualShardOf(fromText(first))])),
      keepsLeases: isWhole(HOME_SHARD),
      access: workloads.some(({ reopen }) => reopen) ? recovery.access : undefined,
      passesLostRevisions: true,
    },
  );
});

function epilogueOf(
  story: (disaster: Disaster, workloads: readonly WorkloadRun<Client>[]) => Promise<void>,
): Epilogue<Client> {
  return async (run, workloads) => {
    const { plan, world } = run;
    if (plan.options.maxClusterVersion === 1) return;
    const disaster = new Disaster(run);
    await world.run(world.dice.spread(2, 8) * plan.options.electionTimeoutMs);
    const late = (): Violation =>
      new Violation('progress once healed', 'No new cluster came about');
    await world.finish(story(disaster, workloads), LIMIT_MS, late);
  };
}

/** It begins the faults again, with writes. */
class Disaster {
  readonly world: World<Client>;
  readonly fleet: Fleet<Client>;
  readonly witness: Witness;
  readonly shards: number;
  readonly electionTimeoutMs: number;
  readonly #target: SimulatedTarget;
  readonly #faults: Promise<void>;
  readonly #model: Machine<Client>;

  constructor(run: Run<Client>) {
    const { world, fleet, plan } = run;
    this.world = world;
    this.fleet = fleet;
    this.shards = plan.options.shards ?? 0;
    this.electionTimeoutMs = plan.options.electionTimeoutMs;
    this.witness = new Witness(run);
    this.#target = new SimulatedTarget(run);
    this.#faults = this.#target.injectFaults();
    this.#model = fleet.machines[0] as Machine<Client>;
  }

  async heal(): Promise<void> {
    this.#target.end();
    await this.#faults;
    for (const machine of this.fleet.machines) {
      machine.disk.heal();
      machine.start();
    }
  }

  /** Ends the old cluster. */
  async strike(): Promise<void> {
    const { world } = this;
    await this.heal();
    this.witness.stop();
    for (const machine of this.fleet.machines) machine.retire();
    await world.sleep(2 * this.electionTimeoutMs);
    world.safety.isSuspended = true;
    world.listener = {
      exited: ({ id, failure }) =>
        world.fail(
          new Violation('a node that is well does not stop', `${id}: ${failure?.message}`),
        ),
    };
  }

  /** It is set up as the old ones were, but for how it finds its cluster. */
  addMachine(id: number, changes: EngineOptions): Machine<Client> {
    const { options, ...setup } = this.#model.setup;
    const { members: _members, join: _join, role: _role, listenPeer: _peer, ...usual } = options;
    return this.world.addMachine(id, {
      ...setup,
      options: { ...usual, forwarding: true, ...changes },
    });
  }

  runtimeOn(disk: SimulatedDisk): AdminRuntime {
    const clock = new ProcessClock(this.world.timeline);
    const platform = { clock, random: this.world.dice.fork().random, logger: silentLogger };
    return { platform, files: disk.mount(clock), openKeys: openSimulatedKeys };
  }

  async check(machines: readonly Machine<Client>[], expected: Expectation): Promise<void> {
    for (const machine of machines) machine.start();
    const machine = this.world.dice.pick(machines);
    while (!machine.process?.instance) await this.world.sleep(this.electionTimeoutMs);
    await this.witness
      .check(machine.process.instance.client(CALL_TIMEOUT_MS), expected)
      .catch((error) => {
        throw isExpectedFailure(error)
          ? new Violation('progress once healed', error.message)
          : error;
      });
  }
}

async function takeBackup(disaster: Disaster): Promise<{ backup: Buffer; kept: Pair[] }> {
  const { electionTimeoutMs, fleet, witness, world } = disaster;
  const options = { timeoutMs: 10 * electionTimeoutMs };
  for (let attempt = 1; ; attempt++) {
    if (attempt === ATTEMPTS_UNDER_FAULTS + 1) await disaster.heal();
    const [{ id, process }, kept] = [world.dice.pick(fleet.machines), witness.acknowledged];
    const { instance } = process ?? {};
    if (process && instance) {
      world.trace.note(`a backup begins on ${id}`);
      // A workload may have made private data, and no root who could take a backup of it.
      const reading = joined(instance.client(options.timeoutMs).cluster.backup(options))
        .catch(unless('PERMISSION_DENIED'))
        .then(
          (bytes) =>
            bytes ??
            joined(backupOf((instance.service as ShardedStore).groups.registry.node, options)),
        );
      const backup = await process.whileAlive(reading).catch((error) => {
        if (!isExpectedFailure(error)) unless('STALE_OPERATION')(error);
      });
      if (backup && attempt <= ATTEMPTS_UNDER_FAULTS)
        world.trace.reach('backup taken under faults');
      if (backup) return { backup, kept };
    }
    await world.sleep(electionTimeoutMs);
  }
}

/** Crashes a node that is sending a piece of a snapshot, sooner or later. Gives the way to call that off. */
function killOneSupplier({ electionTimeoutMs, world }: Disaster): () => void {
  let piecesLeft = world.dice.integer(2, 8);
  return world.network.intercept(({ from, group, message }) => {
    if (group !== MAIN_GROUP || message.type !== 'relayReply' || --piecesLeft !== 0)
      return undefined;
    const machine = world.machines.get(from);
    world.trace.reach('node killed while a backup reads from it');
    world.timeline.after(0, () => machine?.kill());
    world.timeline.after(4 * electionTimeoutMs, () => machine?.start());
    return undefined;
  });
}

function copyOf(disk: SimulatedDisk, { dice }: World<Client>): SimulatedDisk {
  const copy = new SimulatedDisk(dice.fork().random);
  copy.copyFrom(disk);
  return copy;
}

/** A machine that was wiped, or was still joining, has nothing to report. */
async function recoverAll(
  disaster: Disaster,
  machines: readonly Machine<Client>[],
): Promise<Recovery | undefined> {
  const reports = new Map<Machine<Client>, Uint8Array>();
  for (const machine of machines) {
    const runtime = disaster.runtimeOn(machine.disk);
    const report = await reportSurvivor(DATA_DIRECTORY, '/report', runtime).catch((error) => {
      const isEmpty = /no data to recover|not the directory of a node|ENOENT/.test(error.message);
      if (!(error instanceof KeelsonError && isEmpty)) throw error;
    });
    if (report) reports.set(machine, await readWhole(runtime.files, '/report'));
  }
  const survivors = [...reports.keys()].map(({ id }) => `/report-${id}`);
  let recovery: Recovery | undefined;
  for (const { disk } of reports.keys()) {
    const runtime = disaster.runtimeOn(disk);
    for (const [{ id }, report] of reports)
      await writeWhole(runtime.files, `/report-${id}`, report);
    recovery = await recoverSurvivor(DATA_DIRECTORY, { survivors, allowEmpty: true }, runtime);
  }
  return recovery;
}
