import type { VNode } from 'preact';
import type { Status } from '../../src/protocol/store-status.ts';
import type { Call } from '../api.ts';
import { digits, number, size, timeOfDay } from '../format.ts';
import { Card, Problem } from '../parts.tsx';
import { Chart, type Line } from './chart.tsx';
import { Memory } from './memory.tsx';
import type { Cluster } from './model.ts';
import { Nodes } from './nodes.tsx';
import { Picture } from './picture.tsx';
import type { Survey } from './survey.ts';

const THROUGHPUT: readonly Line[] = [
  { field: 'writes', label: 'writes', tone: 'leader' },
  { field: 'reads', label: 'reads', tone: 'good' },
];
const LATENCY: readonly Line[] = [
  { field: 'medianMs', label: 'p50', tone: 'good' },
  { field: 'slowMs', label: 'p99', tone: 'leader' },
];

interface ClusterPageProps {
  survey: Survey;
  call: Call;
  /** The server has stopped answering, so this is how things last stood. */
  isStale: boolean;
  onChange(): void;
}

export function ClusterPage({ survey, call, isStale, onChange }: ClusterPageProps): VNode {
  const { cluster, history, events } = survey;
  const alarm = cluster.status?.alarms[0];
  return (
    <div class={isStale ? 'cluster stale' : 'cluster'}>
      <Problem
        failure={
          alarm && {
            message: `Replicas hold different states at index ${alarm.index}: nodes ${alarm.nodes.join(', ')}`,
          }
        }
      />
      <Summary cluster={cluster} />
      <Card title="Replication">
        <Picture cluster={cluster} />
      </Card>
      <Nodes members={cluster.members} call={call} onChange={onChange} />
      <Card title="Events">
        <ol class="events">
          {events.map(({ atMs, tone, text }) => (
            <li key={`${atMs} ${text}`} class={tone}>
              <span>{text}</span>
              <time>{timeOfDay(atMs)}</time>
            </li>
          ))}
        </ol>
      </Card>
      <Chart title="Throughput" unit="/s" lines={THROUGHPUT} samples={history.samples} />
      <Chart title="Write latency" unit=" ms" lines={LATENCY} samples={history.samples} />
      <Memory members={cluster.members} />
    </div>
  );
}

function Summary({ cluster: { leaderId, term, status } }: { cluster: Cluster }): VNode {
  const voters = status?.members.filter(({ role }) => role === 'voter').length ?? 0;
  const figures: Record<string, string | number> = status
    ? { ...figuresOf(status), 'Cluster version': status.clusterVersion }
    : {};
  return (
    <div class="summary">
      <div>
        <p class="headline" role="status">
          {leaderId === undefined ? 'There is no leader' : `Node ${leaderId} leads in term ${term}`}
        </p>
        <p class="hint">
          {status
            ? `${status.groups.length > 0 ? 'Placing groups' : 'A write'} needs ${Math.floor(voters / 2) + 1} of ${voters} ${voters === 1 ? 'voter' : 'voters'} · cluster ${status.clusterId}`
            : 'No node answers'}
        </p>
      </div>
      <dl>
        {Object.entries(figures).map(([name, figure]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{figure}</dd>
          </div>
        ))}
      </dl>
    </div>
  );
}

function figuresOf(status: Status): Record<string, string> {
  const { id, groups } = status;
  const [keys, data, log] = [
    number(status.keyCount),
    size(status.dataBytes) + (status.quotaBytes > 0 ? ` of ${size(status.quotaBytes)}` : ''),
    size(status.storage.bytes),
  ];
  if (status.isKeyless) {
    const applied = { Applied: number(status.appliedIndex), Log: log };
    return groups.length > 0 ? { Groups: number(groups.length), Log: log } : applied;
  }
  // In a sharded store, a node counts only what it holds.
  return groups.length > 0
    ? { Groups: number(groups.length), [`Keys on node ${id}`]: keys, [`Store on node ${id}`]: data }
    : {
        Revision: digits(status.revision),
        Keys: keys,
        Store: data,
        Log: log,
        Leases: number(status.leaseCount),
      };
}
