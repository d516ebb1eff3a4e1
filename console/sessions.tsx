import type { VNode } from 'preact';
import { useCallback, useRef } from 'preact/hooks';
import type { Call } from './api.ts';
import { fromText, shown } from './bytes.ts';
import { digits, duration, number } from './format.ts';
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
  const list = useRef<HTMLElement>(null);
  const revoke = (lease: string): void =>
    action.run(async () => {
      await call('revoke', { lease });
      // The button is about to go with its row.
      list.current?.focus({ preventScroll: true });
      refresh();
    });

  return (
    <>
      <Problem failure={action.failure ?? failure} />
      <Card
        title="Locks and elections"
        class="sessions stacked"
        aside={<Tally shown={locks.length} of={value?.lockCount} />}
      >
        <Table
          headings={['Key', 'Held by', '#Fencing token', '#Waiting']}
          empty={value && 'No lock is held.'}
        >
          {locks.map(({ key, lease, label, token, waiters }) => (
            <tr key={key}>
              <th scope="row" class="data">
                {shown(key)}
              </th>
              <td>
                <Owner id={lease} label={label} />
              </td>
              <td class="number" data-label="Fencing token">
                {digits(token)}
              </td>
              <td class="number" data-label="Waiting">
                {number(waiters)}
              </td>
            </tr>
          ))}
        </Table>
      </Card>
      <Card
        title="Sessions and leases"
        class="sessions stacked"
        anchor={list}
        aside={<Tally shown={leases.length} of={value?.leaseCount} />}
      >
        <Table
          headings={['Session or lease', 'Time left', '#Time to live', 'Actions']}
          empty={value && 'There is no session or lease.'}
        >
          {leases.map(({ id, label, ttlMs, remainingMs }) => (
            <tr key={id}>
              <th scope="row">
                {id === ownLease && <Badge tone="quiet">this login</Badge>}{' '}
                <Owner id={id} label={label} />
              </th>
              <td>
                <progress max={ttlMs} value={remainingMs} aria-label="Time left" />{' '}
                {duration(remainingMs)}
              </td>
              <td class="number" data-label="Time to live">
                {duration(ttlMs)}
              </td>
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

function Owner({ id, label }: { id: string; label: string | undefined }): VNode {
  if (label === undefined) return <span class="data">{id}</span>;
  return (
    <>
      <bdi>{shown(fromText(label))}</bdi>
      <small class="data">{id}</small>
    </>
  );
}
