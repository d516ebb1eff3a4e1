import { Client } from '../../src/client/client.ts';
import { RemoteChannel } from '../../src/client/remote/remote-channel.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { SimulatedCluster } from '../../src/testing/index.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';

const LIMIT_MS = 600_000;

/** A node that falls a few writes behind can then catch up only by snapshot. */
export const SHORT_LOG = { snapshotAfterBytes: 2000, logTailEntries: 0, maxHeldLogBytes: 1 };

/** For `test.each`, where a story depends on how the keys are held. */
export const KEY_PLACES = [
  ['in memory', {}],
  ['on disk', { keysOnDisk: true }],
];

/** Runs `tell` against three nodes that have a leader. Simulated time passes whenever it waits. */
export async function story(engine, tell) {
  const cluster = await SimulatedCluster.start({ engine });
  const { world } = cluster;
  await cluster.propose('first', '');
  const until = async (isSo) => {
    while (!(await isSo())) await world.sleep(5);
  };
  const stage = {
    cluster,
    until,
    sleep: (durationMs) => world.sleep(durationMs),
    followers: () => [1, 2, 3].filter((id) => id !== cluster.leader),
    embedded: (id) => cluster.client(id, { timeoutMs: 30_000 }),
    /** With `nodes`, it talks to those alone. `clock` is its process, which can be paused. */
    remote({ nodes, readFrom, ...options } = {}) {
      const clock = new ProcessClock(world.timeline);
      const platform = { clock, random: world.dice.fork().random, logger: silentLogger };
      const endpoints = (nodes ?? [1, 2, 3]).map((id) => cluster.machine(id).clientAddress);
      const dial = world.pipes.dialer(clock);
      const channel = new RemoteChannel({
        platform,
        dial,
        endpoints,
        followLeader: !nodes,
        readFrom,
      });
      return Object.assign(new Client(channel, platform, { timeoutMs: 30_000, ...options }), {
        clock,
      });
    },
    /** Cuts the power of these nodes at once, and starts them again. */
    async restart(...ids) {
      for (const id of ids) cluster.crash(id);
      for (const id of ids) cluster.machine(id).start();
      await until(() => ids.every((id) => cluster.machine(id).process?.instance));
    },
    /** Restarts a node without its `maxClusterVersion`. */
    async upgrade(id) {
      const machine = cluster.machine(id);
      const options = { ...machine.setup.options, maxClusterVersion: undefined };
      machine.setup = { ...machine.setup, options };
      await cluster.restart(id);
    },
    /** Cuts the leader off until another leads. No process ends. */
    async depose() {
      await until(() => cluster.leaderCount === 1);
      const old = cluster.leader;
      cluster.partition([old]);
      await until(() => (cluster.leader ?? old) !== old);
      cluster.heal();
    },
    /** Leaves a node behind while `work` runs and gives a client to write with, and until it has installed a snapshot. */
    async bySnapshot(id, work, observer = stage.embedded(id)) {
      const installed = async () => (await observer.cluster.status()).snapshots.installed;
      const before = await installed();
      cluster.partition([id]);
      const writer = await work();
      for (let round = 0; round < 30; round++) {
        await writer.put('filler', 'x'.repeat(500));
        await world.sleep(100);
      }
      cluster.heal();
      await until(async () => (await installed()) > before);
    },
    statusOf: (id) => stage.embedded(id).cluster.status(),
  };
  await world.finish(tell(stage), LIMIT_MS, () => new Error(`It did not end:\n${cluster.trace}`));
}

/** A client that outlives a change of leader, by the name of its kind. */
export const clientOf = (way, { remote, embedded, followers }) =>
  way === 'remote' ? remote() : embedded(followers()[0]);
