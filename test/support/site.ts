import { createHash, randomBytes } from 'node:crypto';
import { readOptions } from '../../src/config/settings.ts';
import { Engine } from '../../src/engine/engine.ts';
import { RaftNode } from '../../src/framework/raft-node/raft-node.ts';
import { MemoryNetwork } from '../../src/testing/memory-network.ts';
import { SimulatedDisk } from '../../src/testing/world/disk.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { Timeline } from '../../src/testing/world/timeline.ts';

export const addressOf = (number) => `host-${number}:2380`;

/** Snapshots are frequent, and nothing is kept behind the older one. */
export const EAGER = { snapshotAfterBytes: 20_000, logTailEntries: 0, logSegmentBytes: 16_384 };

/** A machine whose disk and process a test handles as an operator would. */
class Host {
  /** The running `Engine` or `RaftNode`. */
  node;
  /** What its nodes have logged, as `{ level, message, ...fields }`. */
  logged = [];

  constructor(site, number, options) {
    Object.assign(this, { site, number, options, address: addressOf(number) });
    this.disk = new SimulatedDisk(site.dice.fork().random);
  }

  get snapshotFiles() {
    return this.disk.paths.filter((path) => path.includes('/snapshots'));
  }

  /** A new process on this machine, such as an offline tool runs in. */
  runtime() {
    this.kill();
    this.clock = new ProcessClock(this.site.timeline);
    const logger = {};
    for (const level of ['debug', 'info', 'warn', 'error'])
      logger[level] = (fields, message) => this.logged.push({ level, message, ...fields });
    const platform = { clock: this.clock, random: this.site.dice.fork().random, logger };
    return { platform, files: this.disk.mount(this.clock) };
  }

  /** Begins to start, with no time passing. `machine` gives the options of a `RaftNode`, or of another `kind`. */
  async launch(changes = {}) {
    this.options = { ...this.options, ...changes };
    const {
      machine,
      kind = RaftNode,
      ...options
    } = { dataDir: '/data', listenPeer: this.address, ...this.options };
    const runtime = {
      ...this.runtime(),
      deriveKey: async (password) => createHash('sha256').update(password).digest(),
      instrumentation: {
        options: { transferChunkBytes: 4096 },
        // Lower numbers time out first, so the winner is predictable.
        electionRandom: () => (this.number - 1) / 8,
      },
      bind: async (_settings, _platform, lifetime) => this.#network(lifetime),
    };
    this.node = await (machine
      ? kind.startIn({ ...options, ...machine(this) }, runtime)
      : Engine.startIn(readOptions(options), runtime));
    this.kv = this.node.client?.();
    return this;
  }

  start(changes) {
    return this.site.run(this.launch(changes));
  }

  kill() {
    this.clock?.kill();
    void this.transport?.close();
    this.node = undefined;
  }

  losePower(keptShare) {
    this.kill();
    this.disk.losePower(keptShare);
  }

  wipe() {
    this.kill();
    this.disk.wipe();
  }

  status() {
    return this.node.status?.() ?? this.site.run(this.kv.cluster.status());
  }

  /** Every key and value, after all that has been acknowledged. */
  contents() {
    const read = async () => {
      const found = {};
      for await (const entry of this.kv.scan({ prefix: '' }, { timeoutMs: 60_000 }))
        found[entry.key] = entry.text();
      return found;
    };
    return this.site.run(read());
  }

  count(message) {
    return this.logged.filter((line) => line.message === message).length;
  }

  #network(lifetime) {
    const place = { peerAddress: this.address, clientAddress: undefined };
    const openTransport = async ({ nodeId: id, ...identity }) => {
      const { clock } = this;
      const transport = this.site.network.transport({ id, ...identity, ...place });
      this.id = id;
      this.transport = lifetime.own(transport);
      const join = (address, request, timeoutMs) =>
        new Promise((resolve, reject) => {
          clock.after(timeoutMs, () => reject(new Error('No answer')));
          transport.join(address, request).then(resolve, reject);
        });
      return { ...transport, join };
    };
    return { ...place, openTransport, serve: async () => {} };
  }
}

/** Machines in simulated time. Unlike those of `SimulatedCluster`, they come and go. */
export class Site {
  timeline = new Timeline();
  dice = new Dice(1);
  hosts = [];
  /** What `fill` has had acknowledged. */
  written = {};
  network = new MemoryNetwork((to, delayMs, deliver) => {
    this.timeline.after(delayMs + 1, () => {
      const host = this.hosts.find(({ id, clock }) => id === to && !clock.isDead);
      if (host) host.clock.run(deliver);
      else deliver();
    });
  });

  /** A cluster that node 1 leads, and its hosts. */
  static async found(count, options = {}) {
    const site = new Site();
    site.options = options;
    const ids = Array.from({ length: count }, (_, slot) => slot + 1);
    const members = Object.fromEntries(ids.map((id) => [id, addressOf(id)]));
    await site.run(Promise.all(ids.map((id) => site.add({ id, members }).launch())));
    await site.run(site.hosts[0].node.waitReady({ timeoutMs: 60_000 }));
    await site.tick(500);
    return [site, ...site.hosts];
  }

  get leader() {
    return this.hosts.find(({ node }) => node?.isLeader);
  }

  add(options) {
    const host = new Host(this, this.hosts.length + 1, { ...this.options, ...options });
    this.hosts.push(host);
    return host;
  }

  join(options) {
    return this.add({ join: [this.leader?.address], ...options }).start();
  }

  run(work) {
    return this.timeline.finish(work, 120_000);
  }

  tick(durationMs) {
    return this.timeline.run(durationMs);
  }

  /** Lets time pass until a condition holds, looking after every event. */
  async until(condition) {
    if (!(await this.timeline.run(120_000, condition))) throw new Error(`Never held: ${condition}`);
  }

  /** Writes new keys, each with a kilobyte that does not compress much. */
  async fill(count, host = this.leader, together = 1) {
    const write = async (key, value) => {
      await host.kv.put(key, value);
      this.written[key] = value;
    };
    const first = Object.keys(this.written).length;
    for (let done = 0; done < count; done += together) {
      const writes = Array.from({ length: Math.min(together, count - done) }, (_, at) =>
        write(`key-${first + done + at}`, randomBytes(750).toString('base64')),
      );
      await this.run(Promise.all(writes));
    }
  }

  /** The leader's view of each member's role, by id. */
  async roles() {
    const { members } = await this.leader.status();
    return Object.fromEntries(members.map(({ id, role }) => [id, role]));
  }

  async voters() {
    const roles = Object.entries(await this.roles());
    return roles.filter(([, role]) => role === 'voter').map(([id]) => Number(id));
  }

  /** Collects the messages of one type from now on. `verdict` may drop or delay each. */
  tap(type, verdict = () => undefined) {
    const seen = [];
    const stop = this.network.intercept(({ from, to, message }) => {
      if (message.type !== type) return undefined;
      seen.push({ from, to, atMs: this.timeline.nowMs, ...message });
      return verdict(message, { from, to, count: seen.length });
    });
    return Object.defineProperty(seen, 'stop', { value: stop });
  }

  isolate(host) {
    const others = this.hosts.filter((each) => each !== host).map(({ id }) => id);
    this.network.partition([host.id], others);
  }
}
