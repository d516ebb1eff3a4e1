// What the console makes of the nodes' reports, at moments too short to catch in a browser.
import { expect, test } from 'vitest';
import { fromText, shown } from '../../../console/bytes.ts';
import { clusterOf } from '../../../console/cluster/model.ts';
import { nextHistory } from '../../../console/cluster/traffic.ts';

const members = [1, 2, 3].map((id) => ({ id, role: 'voter' }));
const node = (id, status) => ({
  id,
  report: { status: { id, members, alarms: [], commitIndex: 10, appliedIndex: 10, ...status } },
});

test('a deposed leader that does not know it yet is not taken for the leader', () => {
  const cluster = clusterOf([
    node(1, { role: 'leader', term: 1, leaderId: 1, commitIndex: 7, appliedIndex: 7 }),
    node(2, { role: 'follower', term: 2, leaderId: 3 }),
    node(3, { role: 'leader', term: 2, leaderId: 3 }),
  ]);
  expect(cluster).toMatchObject({ leaderId: 3, health: { label: '2 of 3 in touch' } });
  expect(cluster.members[0]).toMatchObject({ note: 'unreachable', lag: 3 });
});

test('a leader that has been stopped is none, though its followers still name it', () => {
  const followers = [2, 3].map((id) => node(id, { role: 'follower', term: 1, leaderId: 1 }));
  expect(
    clusterOf([{ id: 1, local: { state: 'stopped' } }, ...followers]).leaderId,
  ).toBeUndefined();
  expect(clusterOf([{ id: 1, problem: 'no client port' }, ...followers]).leaderId).toBe(1);
});

test('a raised alarm is named', () => {
  const raisedAlarms = ['1', '2'].map((member) => ({ kind: 'noSpace', member }));
  expect(clusterOf([node(1, { raisedAlarms })]).health.label).toBe('Alarm: NOSPACE');
});

test('an escape has all its digits, so the text after it is not taken for a part of it', () => {
  expect(shown(fromText('\u061cab\x01c'))).toBe(String.raw`\u061cab\x01c`);
});

test('rates and percentiles come from the growth of the totals, and skip a node that restarted', () => {
  const totals = (id, uptimeMs, buckets) => ({
    id,
    report: {
      status: { uptimeMs, replicas: [{ group: 1, reads: 0, writes: buckets[0] }] },
      latencyBoundsMs: [10, 20],
      reads: { calls: 0 },
      writes: { calls: buckets[0] + buckets[1], buckets },
    },
  });
  const first = nextHistory(undefined, [totals(1, 0, [500, 0]), totals(2, 9000, [0, 0])], 0);
  const { samples, groupRates } = nextHistory(
    first,
    [totals(1, 2000, [550, 50]), totals(2, 5, [7, 7])],
    2000,
  );
  expect(samples).toEqual([{ atSeconds: 2, reads: 0, writes: 50, medianMs: 10, slowMs: 19.8 }]);
  expect([...groupRates]).toEqual([[1, { reads: 0, writes: 25 }]]);
});
