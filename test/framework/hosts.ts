import { onTestFinished } from 'vitest';
import { GroupHost } from '../../src/framework/group-host/index.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';

export const PATIENT = { timeoutMs: 40_000 };

/** The first leader comes sooner. It is for tests that a further election, on a busy machine, cannot upset. */
export const QUICK_ELECTIONS = { heartbeatMs: 40, electionTimeoutMs: 200 };

export function counter() {
  let total = 0;
  return {
    apply: (amount) => (total += amount),
    query: () => total,
    snapshot: () => Buffer.from(String(total)),
    restore: (bytes) => {
      total = Number(Buffer.from(bytes).toString());
    },
  };
}

/** Founds a cluster of any kind of node. More can be added, and any restarted. */
export async function startCluster(start, count, shared = {}) {
  const root = await scratchDirectory();
  const addresses = await Promise.all(Array.from({ length: count + 2 }, scratchAddress));
  const addressOf = (id) => addresses[id - 1];
  const ids = Array.from({ length: count }, (_, at) => at + 1);
  const members = Object.fromEntries(ids.map((id) => [id, addressOf(id)]));
  const open = async (id, extra = {}) => {
    const entry = id <= count ? { members } : { join: [addressOf(1)] };
    const options = { id, dataDir: `${root}/${id}`, listenPeer: addressOf(id), ...entry };
    const node = await start({ ...options, ...shared, ...extra });
    onTestFinished(() => node.stop({ handOver: false }));
    return node;
  };
  const nodes = await Promise.all(ids.map((id) => open(id)));
  await Promise.all(nodes.map((node) => node.waitReady(PATIENT)));
  return { nodes, open, root };
}

export function startHosts(count, shared = {}) {
  return startCluster(GroupHost.start, count, { stateMachine: counter, ...shared });
}

/** How many replicas, and how many leaderships, each node has. Undefined while anything moves. */
export function spreadOf(groups) {
  if (groups.some(({ joining, leaving }) => joining.length + leaving.length > 0)) return undefined;
  const count = (ids) => {
    const counts = {};
    for (const id of ids) counts[id] = (counts[id] ?? 0) + 1;
    return counts;
  };
  return {
    replicas: count(groups.flatMap(({ voters }) => voters)),
    leaders: count(groups.map(({ preferredLeaderId }) => preferredLeaderId)),
  };
}
