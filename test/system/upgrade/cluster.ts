import { join } from 'node:path';
import { expect, onTestFailed } from 'vitest';
import { launch } from '../../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../../support/scratch.ts';
import { until } from './until.ts';

const SHOWN_LOG_LINES = 15;

/** A data directory and two addresses, on which one release at a time runs as a process. */
export class Node {
  static async create(kind, id, options) {
    const [peer, client] = [await scratchAddress(), await scratchAddress()];
    const dataDir = join(await scratchDirectory(), 'data');
    const node = Object.assign(new Node(), { kind, id, options, peer, client, dataDir });
    node.admin = kind.adminOf(node);
    onTestFailed(() => {
      const lines = node.process?.stderr.split('\n').slice(-SHOWN_LOG_LINES) ?? [];
      console.error([`Node ${id}, of release ${node.release?.name}:`, ...lines].join('\n'));
    });
    return node;
  }

  #launch(release, options) {
    const all = { id: this.id, dataDir: this.dataDir, listenPeer: this.peer };
    const args = this.kind.argumentsOf(release, this, { ...all, ...this.options, ...options });
    this.release = release;
    // These processes end before the optimizing compiler would repay its work.
    this.process = launch(process.execPath, ['--no-opt', ...args]);
    const running = this.process;
    void running.exited.then(() => {
      running.hasExited = true;
    });
    return running;
  }

  async start(release, options) {
    const running = this.#launch(release, options);
    await until(() => running.hasExited || expect(running.stderr).toContain('"listening"'));
    expect(running.hasExited, running.stderr).toBeFalsy();
  }

  /** Starts a release that must fail, and gives what it printed. */
  async refusalOf(release) {
    const running = this.#launch(release);
    await until(() => expect(running.hasExited, 'the node has exited').toBe(true));
    const { code, stderr } = await running.exited;
    expect(code, stderr).toBeGreaterThan(0);
    return stderr;
  }

  async stop() {
    const { code, stderr } = await this.process.kill('SIGTERM');
    expect(code, stderr).toBe(0);
  }

  status() {
    return until(() => this.admin.status());
  }
}

export class Cluster {
  /** One founder for each of `releases`. */
  static async found(kind, releases, options = {}) {
    const nodes = await Promise.all(releases.map((_, at) => Node.create(kind, at + 1)));
    const members = Object.fromEntries(nodes.map(({ id, peer }) => [id, peer]));
    for (const node of nodes) node.options = { ...options, members };
    const cluster = Object.assign(new Cluster(), { kind, nodes, options });
    await Promise.all(nodes.map((node, at) => node.start(releases[at])));
    await cluster.ready();
    return cluster;
  }

  get endpoints() {
    return this.nodes.map(({ client }) => client);
  }

  /** A node that will ask to join when it is started. */
  newcomer() {
    const join = [this.nodes[0].peer];
    return Node.create(this.kind, this.nodes.length + 1, { ...this.options, join });
  }

  statuses() {
    return Promise.all(this.nodes.map((node) => node.status()));
  }

  /** Waits until a leader is in touch with every node, and each has applied what it had committed. */
  async ready() {
    const { commitIndex } = await until(async () => {
      const leader = (await this.statuses()).find(({ role }) => role === 'leader');
      expect(leader?.members.map((each) => each.isReachable)).toEqual(this.nodes.map(() => true));
      return leader;
    });
    await until(async () => {
      for (const { appliedIndex } of await this.statuses())
        expect(appliedIndex).toBeGreaterThanOrEqual(commitIndex);
    });
  }

  /** One step of a rolling upgrade, or of the way back. */
  async replace(node, release, options) {
    await node.stop();
    await node.start(release, options);
    await this.ready();
  }

  /** Runs `work` under this leader, and again if a busy machine has brought an election meanwhile. */
  async whileLeading(node, work) {
    for (let tries = 0; tries < 10; tries++) {
      const { term } = await until(async () => {
        await node.admin.transferLeadership(node.id);
        const status = await node.status();
        expect(status.role).toBe('leader');
        return status;
      });
      await work();
      const after = await node.status();
      if (after.role === 'leader' && after.term === term) return;
    }
    expect.fail(`Node ${node.id} keeps losing the leadership`);
  }

  /** As each node tells it. The first release does not, and can run no other than 1. */
  async versions() {
    return (await this.statuses()).map(({ clusterVersion = 1 }) => clusterVersion);
  }

  reachesVersion(version) {
    return until(async () => expect(await this.versions()).toEqual(this.nodes.map(() => version)));
  }
}
