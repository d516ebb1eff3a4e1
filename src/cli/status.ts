import type { Command } from 'commander';
import type { Status } from '../kv/status.ts';
import { KeelsonError } from '../platform/errors.ts';
import { type ConnectionFlags, clientCommand, withClient } from './connection.ts';
import { type Cell, table } from './terminal.ts';

/** Once one node has answered, the others get this long. */
const MEMBER_TIMEOUT_MS = 1000;

const HEADING = ['ID', 'ENDPOINT', 'ROLE', 'TERM', 'COMMITTED', 'APPLIED', 'REVISION', 'KEYS'];

type Report = { readonly endpoint: string | undefined } & (
  | Status
  | { readonly id: number; readonly role: 'offline' }
);

export function addStatusCommand(program: Command): void {
  clientCommand(program, 'status').description('show each node of the cluster').action(status);
}

async function status(flags: ConnectionFlags): Promise<void> {
  const first = await withClient(flags, (client) => client.cluster.status());
  const nodes = await Promise.all(
    first.members.map(({ id, clientAddress: endpoint }) =>
      id === first.id ? { endpoint, ...first } : askMember(id, endpoint, first.clusterId),
    ),
  );
  const { clusterId, leaderId = null, term } = first;
  console.log(
    flags.json
      ? JSON.stringify({ clusterId, leaderId, term, nodes })
      : table(HEADING, nodes.map(row)),
  );
}

async function askMember(
  id: number,
  endpoint: string | undefined,
  clusterId: string,
): Promise<Report> {
  const offline: Report = { endpoint, id, role: 'offline' };
  if (endpoint === undefined) return offline;
  try {
    const direct = { endpoints: [endpoint], timeoutMs: MEMBER_TIMEOUT_MS, followLeader: false };
    const answer = await withClient(direct, (client) => client.cluster.status());
    return answer.id === id && answer.clusterId === clusterId ? { endpoint, ...answer } : offline;
  } catch (error) {
    if (error instanceof KeelsonError) return offline;
    throw error;
  }
}

function row(node: Report): Cell[] {
  const { id, endpoint } = node;
  if (node.role === 'offline') return [id, endpoint, node.role];
  const { role, term, commitIndex, appliedIndex, revision, keyCount } = node;
  return [id, endpoint, role, term, commitIndex, appliedIndex, revision, keyCount];
}
