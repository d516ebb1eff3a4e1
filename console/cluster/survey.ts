import type { NodeView } from '../api.ts';
import type { Tone } from '../parts.tsx';
import { type Cluster, clusterOf, type Member } from './model.ts';
import { type History, nextHistory } from './traffic.ts';

const MAX_EVENTS = 50;

export interface ClusterEvent {
  readonly atMs: number;
  readonly tone: Tone;
  readonly text: string;
}

/** The cluster now, and what this page has seen of its past. */
export interface Survey {
  readonly cluster: Cluster;
  readonly history: History;
  /** The newest first. */
  readonly events: readonly ClusterEvent[];
}

export function nextSurvey(
  last: Survey | undefined,
  nodes: readonly NodeView[],
  atMs: number,
): Survey {
  const cluster = clusterOf(nodes);
  const news = [...changesBetween(last?.cluster, cluster)].map(([tone, text]) => ({
    atMs,
    tone,
    text,
  }));
  return {
    cluster,
    history: nextHistory(last?.history, nodes, atMs),
    events: [...news.reverse(), ...(last?.events ?? [])].slice(0, MAX_EVENTS),
  };
}

type News = [Tone, string];

function* changesBetween(before: Cluster | undefined, after: Cluster): Generator<News> {
  const { leaderId, term } = after;
  if (!before) {
    if (leaderId !== undefined) yield ['leader', `Node ${leaderId} leads in term ${term}`];
    return;
  }
  const isSameReign = before.leaderId === leaderId && before.term === term;
  for (const { id } of before.members) {
    if (!after.members.some((member) => member.id === id))
      yield ['quiet', `Node ${id} was removed`];
  }
  for (const member of after.members) {
    const earlier = before.members.find(({ id }) => id === member.id);
    const news: News | undefined = earlier
      ? changeOf(earlier, member, isSameReign)
      : ['good', 'was added'];
    if (news) yield [news[0], `Node ${member.id} ${news[1]}`];
  }
  if (leaderId !== undefined && !isSameReign)
    yield ['leader', `Node ${leaderId} was elected in term ${term}`];
  if (leaderId === undefined && before.leaderId !== undefined) yield ['bad', 'The leader is lost'];
}

function changeOf(before: Member, after: Member, isSameReign: boolean): News | undefined {
  const [was, is] = [before.local?.state, after.local?.state];
  if (was !== is) {
    if (is === 'stopped') return ['quiet', 'stopped'];
    if (is === 'isolated') return ['warn', 'was isolated'];
    return ['good', was === 'stopped' ? 'started' : 'was reconnected'];
  }
  const [uptimeMs = 0, laterUptimeMs = uptimeMs] = [before, after].map(
    ({ report }) => report?.status.uptimeMs,
  );
  if (laterUptimeMs < uptimeMs) return ['good', 'restarted'];
  if (after.role === 'candidate' && before.role !== 'candidate') return ['warn', 'seeks election'];
  if (!isSameReign || before.isInTouch === after.isInTouch) return undefined;
  return after.isInTouch ? ['good', 'is in touch again'] : ['warn', 'is out of touch'];
}
