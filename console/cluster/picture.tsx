import type { VNode } from 'preact';
import type { Cluster, Member } from './model.ts';

const [WIDTH, HEIGHT] = [380, 280];

interface Point {
  readonly x: number;
  readonly y: number;
}

/** The nodes on a ring, with a line from the leader to each. The table beside it says the same in words. */
export function Picture({ cluster: { members, leaderId } }: { cluster: Cluster }): VNode {
  const radius = members.length <= 3 ? 32 : Math.min(26, 160 / members.length);
  const placed = place(members, radius);
  const leader = placed.find(({ member }) => member.id === leaderId);
  const followers = placed.filter((each) => each !== leader);
  return (
    <svg class="picture" viewBox={`0 0 ${WIDTH} ${HEIGHT}`} role="img">
      <title>{members.map(({ id, role }) => `Node ${id}: ${role}`).join(', ')}</title>
      {placed.flatMap((from, at) =>
        placed
          .slice(at + 1)
          .map((to) => (
            <line
              key={`${from.member.id} ${to.member.id}`}
              class="mesh"
              x1={from.x}
              y1={from.y}
              x2={to.x}
              y2={to.y}
            />
          )),
      )}
      {leader &&
        followers.map((to) => (
          <Link key={to.member.id} from={leader} to={to} isUp={to.member.isInTouch} />
        ))}
      {placed.map(({ member, x, y }) => (
        <g
          key={member.id}
          class={`node ${member.tone} is-${member.role}`}
          transform={`translate(${x} ${y})`}
        >
          <circle class="halo" r={radius * 1.25} />
          <circle class="body" r={radius} />
          {member.note === 'isolated' && <circle class="fence" r={radius * 1.25} />}
          <text class="id" font-size={radius * 0.75}>
            {member.id}
          </text>
          <text class="role" y={(y < HEIGHT / 2 - 1 ? -1 : 1) * (radius * 1.25 + 12)}>
            {member.role}
          </text>
        </g>
      ))}
    </svg>
  );
}

function place(members: readonly Member[], radius: number): (Point & { member: Member })[] {
  const count = members.length;
  const angles = members.map((_, at) => 2 * Math.PI * (at / count - (count === 2 ? 0.25 : 0)));
  const lowest = Math.max(...angles.map((angle) => -Math.cos(angle)));
  const margin = radius * 1.25 + 26;
  return members.map((member, at) => {
    const angle = angles[at] ?? 0;
    const depth = count <= 2 ? 0.5 : (1 - Math.cos(angle)) / (1 + lowest);
    return {
      member,
      x: WIDTH / 2 + 125 * Math.sin(angle),
      y: margin + depth * (HEIGHT - 2 * margin),
    };
  });
}

function Link({ from, to, isUp }: { from: Point; to: Point; isUp: boolean }): VNode {
  const ends = { x1: from.x, y1: from.y, x2: to.x, y2: to.y };
  return (
    <g class={isUp ? 'link' : 'link cut'}>
      <line {...ends} />
      {isUp ? (
        <line class="pulse" {...ends} />
      ) : (
        <g transform={`translate(${(from.x + to.x) / 2} ${(from.y + to.y) / 2})`}>
          <circle r="10" />
          <path d="M-4-4 4 4M4-4-4 4" />
        </g>
      )}
    </g>
  );
}
