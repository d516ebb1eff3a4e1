import type { Command } from 'commander';
import { roughSize } from '../../base/quantities.ts';
import { ALARM_NAMES, type Status } from '../../protocol/store-status.ts';
import { CLUSTER_VERSION } from '../../protocol/versions.ts';
import { askAny, clusterStatus, mayDial, type NodeAnswer } from '../cluster-status.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { EXIT } from '../exit-codes.ts';
import { CommandFailure } from '../failures.ts';
import { withExamples } from '../output/help.ts';
import { type Cell, show, table } from '../output/terminal.ts';
import { describeWait } from './members.ts';

const HEADING = [
  'ID',
  'ENDPOINT',
  'ROLE',
  'TERM',
  'COMMITTED',
  'APPLIED',
  'LAG',
  'REVISION',
  'KEYS',
  'SIZE',
  'RELEASE',
];
const OF_THE_STORE = ['REVISION', 'KEYS', 'SIZE'];

interface Report extends Partial<Omit<Status, 'role'>> {
  readonly id: number;
  readonly role: Status['role'] | 'offline' | 'unknown';
  /** The addresses that it advertises. Those that it has bound are in `listening`. */
  readonly endpoint: string | undefined;
  readonly peerAddress: string | undefined;
  /** How many of the entries that the leader had committed it has yet to apply. */
  readonly lag: number | undefined;
}

export function addStatusCommands(program: Command): void {
  withExamples(
    clientCommand(program, 'status')
      .summary('show each node of the cluster')
      .description(
        'Show each node as leader, follower, candidate, learner or offline, with its term, its indexes, and its lag in committed entries. A node that this command cannot connect to is shown as the leader sees it, or else as unknown. The exit code is 5 if there is no leader.',
      )
      .option('--addresses', 'show the bound and the advertised addresses instead')
      .action(status),
    'keelson status',
    'keelson status --json',
  );
  const alarms = program
    .command('alarms')
    .alias('alarm')
    .description(
      "show and clear alarms: replicas that differ, and those raised through etcd's API",
    );
  clientCommand(alarms, 'list', { isDefault: true })
    .description('list the alarms; the exit code is 1 if there are any')
    .action(async (flags: ConnectionFlags) => {
      const view = await askAny(flags);
      const raised = [...view.alarms, ...view.raisedAlarms];
      await show(flags, raised, describeAlarms(view).join('\n') || 'There are no alarms');
      if (raised.length > 0) process.exitCode = EXIT.failed;
    });
  clientCommand(alarms, 'clear')
    .description('disarm every alarm, once the nodes are repaired')
    .action(async (flags: ConnectionFlags) => {
      await withClient(flags, (client) => client.cluster.clearAlarms());
      await show(flags, { done: true }, 'Cleared the alarms');
    });
}

async function status(flags: ConnectionFlags & { addresses?: boolean }): Promise<void> {
  const { view, nodes: surveyed } = await clusterStatus(flags);
  const nodes = surveyed.map((node) => reportOf(node, view, flags));
  const notes = surveyed.flatMap(({ member }) =>
    member.wait ? `Node ${member.id}: ${describeWait(member)}` : [],
  );
  for (const id of view.draining)
    notes.push(`Node ${id}: takes no shards until \`keelson members undrain\``);
  notes.push(describeVersion(view), ...nodes.flatMap(describeRisk));
  const body = flags.addresses
    ? table(['ID', 'CLIENTS', 'PEERS', 'BOUND'], nodes.map(addressRow))
    : statusTable(nodes, view);
  const { clusterId, clusterVersion, leaderId = null, term } = view;
  await show(
    flags,
    { clusterId, clusterVersion, leaderId, term, nodes },
    [body, ...notes, ...describeAlarms(view)].join('\n'),
  );
  if (leaderId === null)
    throw new CommandFailure(
      'unavailable',
      'There is no leader. A majority of the voters must be up and able to reach each other',
    );
}

function reportOf({ member, status }: NodeAnswer, view: Status, flags: ConnectionFlags): Report {
  const { id, clientAddress: endpoint, peerAddress, isReachable, matchIndex, release } = member;
  const lagOf = (index = 0): number => Math.max(0, view.commitIndex - index);
  if (status) return { endpoint, peerAddress, ...status, lag: lagOf(status.appliedIndex) };
  // A node that cannot be asked from here is judged by what the leader knows of it.
  const wasAsked = endpoint !== undefined && mayDial(endpoint, flags);
  const silent = { id, endpoint, peerAddress, release, lag: undefined };
  if (!wasAsked && id === view.leaderId) return { ...silent, role: 'leader' };
  if (wasAsked || isReachable === false) return { ...silent, role: 'offline' };
  if (isReachable === undefined) return { ...silent, role: endpoint ? 'unknown' : 'offline' };
  const role = member.role === 'voter' ? 'follower' : 'learner';
  return { ...silent, role, lag: lagOf(matchIndex) };
}

function statusTable(nodes: readonly Report[], { gossip, isKeyless }: Status): string {
  const heading = [...HEADING, 'GOSSIP'];
  const hidden = [...(isKeyless ? OF_THE_STORE : []), ...(gossip.length === 0 ? ['GOSSIP'] : [])];
  const isShown = (_: Cell, column: number): boolean => !hidden.includes(heading[column] ?? '');
  const stateOf = (node: Report): Cell => gossip.find(({ id }) => id === node.id)?.state;
  return table(
    heading.filter(isShown),
    nodes.map((node) => [...row(node), stateOf(node)].filter(isShown)),
  );
}

function row(node: Report): Cell[] {
  const { id, endpoint, role, term, dataBytes } = node;
  const log = [node.commitIndex, node.appliedIndex, node.lag];
  const size = dataBytes === undefined ? undefined : roughSize(dataBytes);
  return [id, endpoint, role, term, ...log, node.revision, node.keyCount, size, node.release];
}

function addressRow({ id, endpoint, peerAddress, listening }: Report): Cell[] {
  return [id, endpoint, peerAddress, listening?.join(', ')];
}

function describeVersion({ clusterVersion, members }: Status): string {
  const holding = members.filter(
    ({ maxClusterVersion = 0 }) => maxClusterVersion <= clusterVersion,
  );
  const ids = holding.map(({ id }) => id).join(', ');
  const isHeld =
    clusterVersion < CLUSTER_VERSION && members.some(({ release }) => release) && ids !== '';
  const reason = isHeld
    ? `. Held back by an older release or by maxClusterVersion on node ${ids}`
    : '';
  return `Cluster version: ${clusterVersion}${reason}`;
}

function describeRisk({ id, unsafeMemoryFirst }: Report): string[] {
  if (!unsafeMemoryFirst) return [];
  return [`Node ${id}: runs with unsafeMemoryFirst, and can lose acknowledged writes`];
}

function describeAlarms({ alarms, raisedAlarms }: Status): string[] {
  const refused = { noSpace: 'puts, new leases and new locks', corrupt: 'all writes of keys' };
  return [
    ...alarms.map(
      ({ index, nodes }) =>
        `Alarm: the state of node ${nodes.join(', ')} differed at index ${index}. See \`keelson repair --help\``,
    ),
    ...raisedAlarms.map(
      ({ kind, member }) =>
        `Alarm: ${ALARM_NAMES[kind]} is raised for member ${member}, so ${refused[kind]} are refused until \`keelson alarms clear\``,
    ),
  ];
}
