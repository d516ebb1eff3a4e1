// What is done to a real etcd before its snapshot, and what is then asked of it and of its import.
import { on } from 'node:events';
import { base64 } from '../../../scripts/etcd/wire.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';

const EVERY_KEY = { key: base64('\0'), range_end: base64('\0') };
const LEASES = ['7', '-5', '9007199254740993'];
export const PASSWORDS = { root: 'of root', app: 'p\u00e4ssw\u00f6rd \u{1f511}' };

async function must(wire, method, request, headers) {
  const reply = await wire.call(method, request, headers);
  if (reply.error) throw new Error(`${method}: ${reply.error}`);
  return reply;
}

/** Gives the revision at which it compacted. */
export async function tellStory(wire, { seed, steps, largeBytes }) {
  const dice = new Dice(seed);
  const call = (method, request) => must(wire, method, request);
  const key = () =>
    base64(`${dice.pick(['app/', 'other/', '\xff\0'])}${dice.spread(1, steps / 8)}`);
  const write = () => ({
    key: key(),
    value: base64(`${dice.spread(1, 1000)}\xfe`.padEnd(dice.chance(0.05) ? largeBytes : 0, 'x')),
    lease: dice.chance(0.2) ? dice.pick(LEASES) : 0,
  });
  for (const ID of LEASES) await call('Lease/LeaseGrant', { ID, TTL: 3600 });
  let compacted;
  for (let step = 0; step < steps; step++) {
    if (dice.chance(0.7)) await call('KV/Put', write());
    else if (dice.chance(0.6)) await call('KV/DeleteRange', { key: key() });
    else if (dice.chance(0.3))
      await call('KV/DeleteRange', { key: base64('app/1'), range_end: base64('app/3') });
    else
      await call('KV/Txn', {
        success: [{ request_put: write() }, { request_put: { key: base64('counter') } }],
      });
    if (step !== steps / 2) continue;
    compacted = Number((await call('KV/Put', write())).header.revision);
    await call('KV/Compact', { revision: compacted, physical: true });
  }
  await call('Lease/LeaseRevoke', { ID: LEASES[0] });
  await call('KV/Put', { key: base64('app/last'), lease: LEASES[1] });

  for (const [name, password] of Object.entries(PASSWORDS)) {
    await call('Auth/UserAdd', { name, password });
    await call('Auth/RoleAdd', { name });
    await call('Auth/UserGrantRole', { user: name, role: name });
  }
  await call('Auth/UserAdd', { name: 'certified', options: { no_password: true } });
  for (const [permType, start, end] of [
    ['Readwrite', 'app/', 'app0'],
    ['Read', 'counter', ''],
    ['Write', '\xff', '\0'],
  ]) {
    const perm = { permType, key: base64(start), range_end: base64(end) };
    await call('Auth/RoleGrantPermission', { name: 'app', perm });
  }
  await call('Auth/AuthEnable');
  return compacted;
}

export const logIn = async (wire, name) => ({
  token: (await must(wire, 'Auth/Authenticate', { name, password: PASSWORDS[name] })).token,
});

/** All that a client can see of the store, from the compacted revision on. */
export async function observe(wire, compacted, stride = 1) {
  const [root, app] = [await logIn(wire, 'root'), await logIn(wire, 'app')];
  const ask = async (method, request, login = root) => {
    const { header: _, ...reply } = await wire.call(method, request, login);
    return reply;
  };
  const now = await must(wire, 'KV/Range', EVERY_KEY, root);
  const revision = Number(now.header.revision);
  const seen = { revision, kvs: now.kvs, past: [], events: [], leases: [], access: [] };
  seen.past.push(await ask('KV/Range', { ...EVERY_KEY, revision: compacted - 1 }));
  for (let at = compacted; at < revision; at += stride)
    seen.past.push(await ask('KV/Range', { ...EVERY_KEY, revision: at }));

  const stream = wire.open('Watch/Watch', root).on('error', () => {});
  stream.write({ create_request: { ...EVERY_KEY, start_revision: compacted, prev_kv: true } });
  for await (const [{ events = [], canceled }] of on(stream, 'data')) {
    seen.events.push(...events);
    if (canceled || Number(events.at(-1)?.kv.mod_revision) === revision) break;
  }
  stream.cancel();

  for (const ID of LEASES) {
    const { grantedTTL, keys = [] } = await ask('Lease/LeaseTimeToLive', { ID, keys: true });
    seen.leases.push({ ID, grantedTTL, keys: keys.sort() });
  }
  seen.access.push(await ask('Auth/UserList'), await ask('Auth/RoleList'));
  for (const name of ['root', 'app', 'certified'])
    seen.access.push(await ask('Auth/UserGet', { name }));
  seen.access.push(await ask('Auth/RoleGet', { role: 'app' }));
  for (const key of ['app/last', 'other/1'])
    for (const login of [app, {}])
      seen.access.push(await ask('KV/Range', { key: base64(key) }, login));
  seen.access.push(await ask('Auth/Authenticate', { name: 'app', password: 'wrong' }, {}));
  return JSON.parse(JSON.stringify(seen));
}
