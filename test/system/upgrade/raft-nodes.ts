// How to run, load and check a cluster of ledger-server.js.
import { join } from 'node:path';
import { expect } from 'vitest';
import { http } from '../../support/http.ts';
import { Load } from './load.ts';
import { PATIENCE_MS, until } from './until.ts';

const SERVER = join(import.meta.dirname, 'ledger-server.js');
/** How a call ends when its node is stopped or killed. */
const INTERRUPTED = ['ECONNREFUSED', 'ECONNRESET', 'EPIPE', 'CLOSED', 'OUTCOME_UNKNOWN'];

export const raftNode = {
  name: 'a RaftNode',
  groups: [0],

  argumentsOf: ({ root }, { client: address }, options) => [
    SERVER,
    JSON.stringify({ root, address, timeoutMs: PATIENCE_MS, options }),
  ],

  adminOf: (node) => ({
    status: () => call(node, 'status'),
    transferLeadership: (id) => call(node, 'transferLeadership', id),
  }),

  startLoad: (cluster) => new LedgerLoad(cluster),

  async expectReplicasToAgree({ nodes }) {
    const ledgers = await Promise.all(nodes.map((node) => call(node, 'lines')));
    const shared = Math.min(...ledgers.map(({ length }) => length));
    const hashes = ledgers.map((lines) => lines[shared - 1].hash);
    expect(hashes).toEqual(nodes.map(() => hashes[0]));
  },
};

/** Proposes on every node, and so through each release that runs. */
class LedgerLoad extends Load {
  #nodes;
  #acknowledged = [];
  #sent = 0;

  constructor({ nodes }) {
    super();
    this.#nodes = nodes;
    for (const node of nodes)
      this.repeat(`proposals at node ${node.id}`, () => this.#append(node), 50);
  }

  async expectNothingLost() {
    await this.stop();
    for (const node of this.#nodes) {
      const lines = await call(node, 'lines');
      const isLost = ({ position, text, hash }) =>
        lines[position]?.text !== text || lines[position].hash !== hash;
      expect(this.#acknowledged.filter(isLost)).toEqual([]);
      expect(new Set(lines.map(({ text }) => text)).size).toBe(lines.length);
    }
  }

  /** An interrupted proposal may have applied, so the next try is a new line. */
  async #append(node) {
    const refusal = await until(async () => {
      const text = `line ${this.#sent++}`;
      try {
        this.#acknowledged.push({ text, ...(await call(node, 'append', text)) });
      } catch (error) {
        if (INTERRUPTED.includes(error.code)) throw error;
        return error;
      }
    });
    if (refusal) throw refusal;
  }
}

async function call(node, call, argument) {
  const { text } = await http(node.client, '/', { body: JSON.stringify({ call, argument }) });
  const { result, error } = JSON.parse(text);
  if (error) throw Object.assign(new Error(error.message), { code: error.code });
  return result;
}
