import { expect, test } from 'vitest';
import { MaintenanceService } from '../../../src/protocol/generated/etcd_maintenance.ts';
import { decode, encode } from '../../../src/protocol/protobuf/protobuf.ts';
import { etcdRouter } from '../../../src/testing/simulator/cluster/etcd-front.ts';
import { shellFor } from '../../cli/shell.ts';
import { story } from '../../kv/story.ts';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { http } from '../../support/http.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { base64, enableAuth, startNode, wireTo } from './support.ts';

useFastForward();
useQuickScrypt();

const key = base64('k');
const LARGEST_ID = '18446744073709551615';

const alarmCall =
  (wire, headers) =>
  async (action, alarm = 'None', memberID = 0) => {
    const reply = await wire.call('Maintenance/Alarm', { action, alarm, memberID }, headers);
    return reply.error ?? (reply.alarms ?? []).map((each) => `${each.alarm} ${each.memberID ?? 0}`);
  };

test('alarms are raised on one node, seen on the others, and disarmed one by one', async () => {
  const cluster = await quickCluster();
  const [first, second, third] = cluster.endpoints.map(wireTo);
  const [change, list] = [alarmCall(first), alarmCall(second)];
  const kv = cluster.client();
  await fastForward(expect.poll(async () => (await kv.cluster.status()).clusterVersion).toBe(2));
  const health = async (query = '') =>
    JSON.parse((await http(cluster.endpoints[1], `/health${query}`)).text).reason;

  expect(await change('Activate', 'None', 1)).toEqual([]);
  for (let repeat = 0; repeat < 2; repeat++)
    expect(await change('Activate', 'Nospace')).toEqual(['Nospace 0']);
  expect(await third.call('KV/Put', { key })).toEqual({
    code: 8,
    error: 'etcdserver: mvcc: database space exceeded',
  });
  expect(await third.call('KV/DeleteRange', { key })).not.toHaveProperty('error');

  await change('Activate', 'Corrupt', LARGEST_ID);
  expect(await third.call('KV/DeleteRange', { key })).toEqual({
    code: 15,
    error: 'etcdserver: corrupt cluster',
  });
  expect(await third.call('KV/Range', { key })).not.toHaveProperty('error');
  expect(await list('Get')).toEqual(['Nospace 0', `Corrupt ${LARGEST_ID}`]);
  expect(await list('Get', 'Nospace')).toEqual(['Nospace 0']);
  expect((await second.call('Maintenance/Status')).errors).toEqual([
    'alarm:NOSPACE ',
    `memberID:${LARGEST_ID} alarm:CORRUPT `,
  ]);
  expect(await health()).toBe('ALARM NOSPACE');
  expect(await health('?exclude=NOSPACE')).toBe('ALARM CORRUPT');
  expect(await health('?exclude=NOSPACE&exclude=CORRUPT')).toBeUndefined();
  expect(await cluster.engines[1].metrics()).toContain('keelson_raised_alarms{alarm="CORRUPT"} 1');
  expect(await shellFor(cluster.endpoints[1]).text('status')).toContain(
    'Alarm: NOSPACE is raised for member 0',
  );

  expect(await change('Deactivate', 'Corrupt')).toEqual([]);
  expect(await change('Deactivate', 'Corrupt', LARGEST_ID)).toEqual([`Corrupt ${LARGEST_ID}`]);
  expect(await list('Get')).toEqual(['Nospace 0']);
  await expect(kv.put('k', 'v')).rejects.toThrow('The alarm NOSPACE is raised');
  expect(await change('Deactivate', 'Nospace')).toEqual(['Nospace 0']);
  expect(await third.call('KV/Put', { key })).not.toHaveProperty('error');
});

test('only root changes an alarm, and can log in and out under one', async () => {
  const { kv, wire } = await startNode();
  const login = await enableAuth(wire);
  const raise = async (name) => alarmCall(wire, await login(name))('Activate', 'Corrupt');
  expect(await raise('app')).toBe('etcdserver: permission denied');
  expect(await raise('root')).toEqual(['Corrupt 0']);
  const leaseCount = async () => (await kv.cluster.status()).leaseCount;
  await kv.login('root', 'root', { namespace: 'public' });
  const withOneLogin = await leaseCount();
  await kv.logout();
  await kv.login('root', 'root', { namespace: 'public' });
  expect(await leaseCount()).toBe(withOneLogin);
  await kv.cluster.clearAlarms();
  await kv.put('k', 'v');
});

test('a cluster at version 1 refuses to raise an alarm, and says why', async () => {
  const { kv, wire } = await startNode({ maxClusterVersion: 1 });
  expect(await alarmCall(wire)('Activate', 'Nospace')).toContain('needs version 2 of the cluster');
  expect(await alarmCall(wire)('Deactivate', 'Nospace')).toEqual([]);
  await kv.put('k', 'v');
});

/** etcd's `Alarm` call for NOSPACE, on a simulated node. */
async function noSpaceOn(cluster, id, action) {
  const { service } = cluster.machine(id).process.instance;
  const router = etcdRouter(service, service.context);
  const { path, request, response } = MaintenanceService.Alarm;
  const asked = encode(request, { action, alarm: 'nospace' });
  return decode(response, await router.unary.get(path)(asked, { header() {} })).alarms;
}

test('a node that has missed the rise of the version still disarms an alarm', () =>
  story({ maxClusterVersion: 1 }, async ({ cluster, sleep, statusOf, until, upgrade }) => {
    for (const id of [1, 2]) await upgrade(id).then(() => sleep(2000));
    const mend = cluster.network.intercept(({ from, to, message: { type } }) =>
      (to === 1 && type === 'append') || (from === 1 && /vote/i.test(type)) ? 'drop' : undefined,
    );
    await upgrade(3);
    await until(async () => (await statusOf(2)).clusterVersion === 2);
    cluster.partition([1]);
    mend();
    await noSpaceOn(cluster, 2, 'activate');
    await until(async () => (await statusOf(1)).leaderId === undefined);
    expect((await statusOf(1)).clusterVersion).toBe(1);
    void sleep(1000).then(() => cluster.heal());

    await noSpaceOn(cluster, 1, 'deactivate');
    expect(await noSpaceOn(cluster, 2, 'get')).toEqual([]);
  }));
