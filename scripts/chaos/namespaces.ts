import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Link } from '../../src/testing/faults/fault.ts';

export const PEER_PORT = 2380;
export const CLIENT_PORT = 2379;

/** The bridge lies in a namespace with no way out, so these addresses reach only our own hosts. */
export const addressOf = (id: number): string => `10.77.0.${id}`;
const BRIDGE_ADDRESS = addressOf(254);

function ip(command: string, prefix: readonly string[] = []): void {
  const [program = '', ...words] = [...prefix, 'ip', ...command.split(' ')];
  execFileSync(program, words, { stdio: ['ignore', 'ignore', 'pipe'] });
}

/**
 * A network namespace for each node, on a bridge in this process's own. They have no names, and so
 * vanish with this process, however it ends.
 */
export class Hosts {
  /** Each keeps a namespace alive, until its input closes. */
  readonly #holders = new Map<number, ChildProcess>();
  readonly #cuts = new Set<readonly Link[]>();

  constructor() {
    ip('link set lo up');
    ip('link add hub type bridge');
    ip(`address add ${BRIDGE_ADDRESS}/24 dev hub`);
    ip('link set hub up');
  }

  async add(id: number): Promise<void> {
    const holder = spawn('unshare', ['--net', 'cat'], { stdio: ['pipe', 'pipe', 'inherit'] });
    // Once it echoes, its namespace exists.
    holder.stdin.write('\n');
    await once(holder.stdout, 'data');
    this.#holders.set(id, holder);
    ip(`link add host${id} type veth peer name eth0 netns ${holder.pid}`);
    ip(`link set host${id} master hub up`);
    ip(`address add ${addressOf(id)}/24 dev eth0`, this.enter(id));
    ip('link set eth0 up', this.enter(id));
    ip('link set lo up', this.enter(id));
  }

  /** What to put before a command, to run it on a host. */
  enter(id: number): [string, ...string[]] {
    const holder = this.#holders.get(id);
    if (!holder) throw new Error(`There is no host ${id}`);
    return ['nsenter', `--net=/proc/${holder.pid}/ns/net`];
  }

  /** Returns the way to mend the links. */
  cut(links: readonly Link[]): () => void {
    this.#cuts.add(links);
    this.#filter();
    return () => {
      this.#cuts.delete(links);
      this.#filter();
    };
  }

  remove(id: number): void {
    this.#holders.get(id)?.stdin?.end();
    this.#holders.delete(id);
  }

  /** A node sends only on connections that it opened, so one rule stops one direction. */
  #filter(): void {
    for (const id of this.#holders.keys()) {
      const rules = [...this.#cuts]
        .flat()
        .filter(([, to]) => to === id)
        .map(([from]) => `ip saddr ${addressOf(from)} tcp dport ${PEER_PORT} drop;`);
      const chain = `chain input { type filter hook input priority 0; ${rules.join(' ')} }`;
      const input = `table ip chaos\ndelete table ip chaos\ntable ip chaos {\n${chain}\n}\n`;
      const [program, ...words] = this.enter(id);
      execFileSync(program, [...words, 'nft', '--file', '-'], { input });
    }
  }
}
