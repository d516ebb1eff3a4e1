import type { VNode } from 'preact';
import { useCallback } from 'preact/hooks';
import type { Call } from './api.ts';
import { shown } from './bytes.ts';
import { duration, number } from './format.ts';
import { useAction, usePoll } from './hooks.ts';
import { Badge, Card, DangerButton, Problem, Table, Tally } from './parts.tsx';

const PAUSE_MS = 1000;

export function SessionsPage({
  call,
  ownLease,
}: {
  call: Call;
  ownLease: string | undefined;
}): VNode {
  const read = useCallback((signal: AbortSignal) => call('sessions', {}, signal), [call]);
  const { value, failure, refresh } = usePoll(read, PAUSE_MS);
  const action = useAction();
  const { leases = [], locks = [] } = value ?? {};
  const revoke = (lease: string): void => action.run(() => call('revoke', { lease }).then(refresh));

  return (
    <>
      <Problem failure={action.failure ?? failure} />
      <Card
        title="Locks and elections"
        aside={<Tally shown={locks.length} of={value?.lockCount} />}
      >
        <Table
          headings={['Key', 'Held by session', '#Fencing token', '#Waiting']}
          empty={value && 'No lock is held.'}
        >
          {locks.map(({ key, lease, token, waiters }) => (
            <tr key={key}>
              <th scope="row" class="data">
                {shown(key)}
              </th>
              <td class="data">{lease}</td>
              <td class="number">{number(token)}</td>
              <td class="number">{number(waiters)}</td>
            </tr>
          ))}
        </Table>
      </Card>
      <Card
        title="Sessions and leases"
        aside={<Tally shown={leases.length} of={value?.leaseCount} />}
      >
        <Table
          headings={['Id', 'Time left', '#Time to live', 'Actions']}
          empty={value && 'There is no session or lease.'}
        >
          {leases.map(({ id, ttlMs, remainingMs }) => (
            <tr key={id}>
              <th scope="row" class="data">
                {id} {id === ownLease && <Badge tone="quiet">this login</Badge>}
              </th>
              <td>
                <progress max={ttlMs} value={remainingMs} aria-label="Time left" />{' '}
                {duration(remainingMs)}
              </td>
              <td class="number">{duration(ttlMs)}</td>
              <td class="actions">
                <DangerButton verb="Revoke" onConfirm={() => revoke(id)} />
              </td>
            </tr>
          ))}
        </Table>
      </Card>
    </>
  );
}
