import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { GroupPlacement } from '../src/protocol/node-status.ts';
import type { Cluster, Member } from './cluster/model.ts';
import { number } from './format.ts';
import { Badge, Card, Table, Tally } from './parts.tsx';

const MAX_ROWS = 256;

export function GroupsPage({ cluster: { members, status } }: { cluster: Cluster }): VNode {
  const [filter, setFilter] = useState('');
  const groups = status?.groups ?? [];
  const leaders = leadersOf(members);
  const listed = groups.filter(({ name }) => name.includes(filter)).slice(0, MAX_ROWS);
  const tools = (
    <>
      <Tally shown={listed.length} of={groups.length} />
      <input
        type="search"
        aria-label="Name"
        placeholder="Names that contain…"
        value={filter}
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
    </>
  );
  return (
    <>
      <Card title="Balance">
        <Table headings={['Node', 'Share of the groups', '#Holds', '#Leads']}>
          {members.map(({ id, role }) => {
            const held = groups.filter(({ voters }) => voters.includes(id)).length;
            return (
              <tr key={id}>
                <th scope="row">
                  Node {id} {status?.draining.includes(id) && <Badge tone="warn">draining</Badge>}
                  {(role === 'stopped' || role === 'offline') && <Badge tone="bad">{role}</Badge>}
                </th>
                <td>
                  <progress max={groups.length} value={held} aria-label="Share of the groups" />
                </td>
                <td class="number">{number(held)}</td>
                <td class="number">
                  {number(groups.filter((group) => leaders.get(group.id) === id).length)}
                </td>
              </tr>
            );
          })}
        </Table>
      </Card>
      <Card title="Groups" class="groups" aside={tools}>
        <Table
          headings={['Group', ...members.map(({ id }) => `Node ${id}`)]}
          empty="No name contains that."
        >
          {listed.map((group) => (
            <tr key={group.id}>
              <th scope="row">
                <span class="data">{group.name}</span>{' '}
                {group.isPinned && <Badge tone="quiet">pinned</Badge>}{' '}
                {!leaders.has(group.id) && <Badge tone="bad">no known leader</Badge>}
              </th>
              {members.map((member) => (
                <td key={member.id}>{partIn(group, member, leaders.get(group.id))}</td>
              ))}
            </tr>
          ))}
        </Table>
      </Card>
    </>
  );
}

/** By group. A node knows only the leaders of the groups that it holds. */
function leadersOf(members: readonly Member[]): Map<number, number> {
  const present = new Set(members.filter(({ isInTouch }) => isInTouch).map(({ id }) => id));
  const leaders = new Map<number, number>();
  for (const { id, leaderId } of members.flatMap(({ report }) => report?.status.groups ?? [])) {
    if (leaderId !== undefined && present.has(leaderId)) leaders.set(id, leaderId);
  }
  return leaders;
}

function partIn(
  group: GroupPlacement,
  { id, isInTouch }: Member,
  leaderId: number | undefined,
): VNode | null {
  if (id === leaderId) return <Badge tone="leader">leader</Badge>;
  if (group.joining.includes(id)) return <Badge tone="warn">joining</Badge>;
  if (group.leaving.includes(id)) return <Badge tone="warn">leaving</Badge>;
  return group.voters.includes(id) ? (
    <Badge tone={isInTouch ? 'good' : 'quiet'}>voter</Badge>
  ) : null;
}
