import { type Command, Option } from 'commander';
import type { Cluster } from '../../client/admin/cluster.ts';
import type { NewMember } from '../../client/admin/member-changes.ts';
import type { LearnerWait, MemberStatus } from '../../protocol/node-status.ts';
import { leadersView } from '../cluster-status.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { usageError } from '../failures.ts';
import { wholeNumber } from '../input/flags.ts';
import { withExamples } from '../output/help.ts';
import { type Cell, shellWord, show, table } from '../output/terminal.ts';
import { untilShutdown } from '../shutdown.ts';
import { addDrainCommands } from './groups.ts';

const WAITS: Record<LearnerWait['reason'], string> = {
  catchingUp: 'catching up',
  unreachable: 'unreachable',
  partner: 'waits for a partner, to keep the number of voters odd',
  operator: 'waits for `keelson members promote`',
};

export function addMemberCommands(program: Command): void {
  const members = withExamples(
    program.command('members').alias('member').description('list and change the members'),
    'keelson members',
    'keelson members add 10.0.0.4:2380 --id 4',
    'keelson members remove 2',
  );
  clientCommand(members, 'list', { isDefault: true })
    .description('list the members, and say why each learner waits')
    .action(list);
  clientCommand(members, 'watch')
    .description('print the membership and each change, until Ctrl+C')
    .action(watch);
  clientCommand(members, 'add <peer-address>')
    .description('add a member in advance; then start its node with --join')
    .option(
      '--id <id>',
      'the id of the new member; by default the next that has never been used',
      wholeNumber,
    )
    .addOption(
      new Option(
        '--role <role>',
        'a voter is promoted once it has caught up, a learner by hand, and a replica never; by default it is promoted when that keeps the number of voters odd',
      ).choices(['voter', 'learner', 'replica']),
    )
    .action(add);
  const changes = [
    ['remove', 'remove a node, which then stops', 'Removed'],
    ['promote', 'make a learner a voter', 'Promoted'],
    ['demote', 'make a voter a learner', 'Demoted'],
  ] as const;
  for (const [action, description, done] of changes) {
    nodeCommand(members, action, description).action((id: number, flags: ConnectionFlags) =>
      change(flags, id, `${done} node ${id}`, (cluster) => cluster[action](id)),
    );
  }
  nodeCommand(members, 'address', 'change where peers find a node')
    .argument('<peer-address>')
    .action((id: number, address: string, flags: ConnectionFlags) =>
      change(flags, id, `Node ${id} is now at ${address}`, (cluster) =>
        cluster.changeAddress(id, address),
      ),
    );
  clientCommand(members, 'leave')
    .description('remove the one node that --endpoints names')
    .action(leave);
  addDrainCommands(members);

  withExamples(
    nodeCommand(program, 'transfer', 'hand the leadership to a voter').action(
      (id: number, flags: ConnectionFlags) =>
        change(flags, id, `Node ${id} leads`, (cluster) => cluster.transferLeadership(id)),
    ),
    'keelson transfer 2',
  );
}

export function describeWait({ wait, isReachable }: MemberStatus): string | undefined {
  if (wait) return `${WAITS[wait.reason]}${wait.isOnStandby ? ' (on standby)' : ''}`;
  return isReachable === false ? WAITS.unreachable : undefined;
}

function nodeCommand(parent: Command, name: string, description: string): Command {
  return clientCommand(parent, name).description(description).argument('<id>', '', wholeNumber);
}

async function change(
  flags: ConnectionFlags,
  id: number,
  outcome: string,
  act: (cluster: Cluster) => Promise<void>,
): Promise<void> {
  await withClient(flags, (client) => act(client.cluster));
  await show(flags, { id }, outcome);
}

async function list(flags: ConnectionFlags): Promise<void> {
  const { members } = await leadersView(flags);
  const row = (member: MemberStatus): Cell[] => [
    member.id,
    member.role,
    member.peerAddress,
    member.clientAddress,
    member.name,
    describeWait(member) ?? '',
  ];
  await show(
    flags,
    members,
    table(['ID', 'ROLE', 'PEERS', 'CLIENTS', 'NAME', 'NOTE'], members.map(row)),
  );
}

function watch(flags: ConnectionFlags): Promise<void> {
  return withClient(flags, (client) =>
    untilShutdown(async (signal) => {
      for await (const view of client.cluster.watchMembership({ signal })) {
        const parts = (['voters', 'learners', 'replicas'] as const).map(
          (role) => `${role} ${view[role].join(',') || '-'}`,
        );
        await show(flags, view, `index ${view.index}: ${parts.join('  ')}`);
      }
    }),
  );
}

async function add(
  peerAddress: string,
  flags: ConnectionFlags & Omit<NewMember, 'peerAddress'>,
): Promise<void> {
  const { id, seeds } = await withClient(flags, async ({ cluster }) => ({
    seeds: (await cluster.members()).flatMap(
      (each) => (each.role === 'voter' && each.peerAddress) || [],
    ),
    ...(await cluster.add({ peerAddress, id: flags.id, role: flags.role })),
  }));
  const role = flags.role === 'replica' ? ' --role replica' : '';
  const start = `keelson serve --id ${id} --listen-peer ${shellWord(peerAddress)} --join ${shellWord(seeds.join(','))}${role}`;
  await show(flags, { id }, `Added node ${id}. Start it on an empty data directory:\n\n  ${start}`);
}

async function leave(flags: ConnectionFlags): Promise<void> {
  if (flags.endpoints.length !== 1)
    throw usageError('Give --endpoints the address of the one node that is to leave');
  const { id } = await withClient({ ...flags, followLeader: false }, (client) =>
    client.cluster.status(),
  );
  await change(flags, id, `Node ${id} has left`, (cluster) => cluster.remove(id));
}
