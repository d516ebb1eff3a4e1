import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fastForward, useFastForward } from '../../support/fast-forward.ts';
import { http } from '../../support/http.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { base64, enableAuth, startNode } from './support.ts';

useFastForward();
useQuickScrypt();

const key = base64('k');

/** The way to read each line of a streamed answer. */
async function streamed(address, path, body) {
  const gone = new AbortController();
  const response = await fetch(`http://${address}/v3/${path}`, {
    method: 'POST',
    body,
    signal: gone.signal,
  });
  const input = Readable.fromWeb(response.body);
  const lines = createInterface({ input })
    .on('error', () => {})
    [Symbol.asyncIterator]();
  onTestFinished(() => gone.abort());
  return async () => JSON.parse((await lines.next()).value).result;
}

test('a bare 64-bit number stays exact, and fields have either spelling', async () => {
  const { address, wire } = await startNode();
  const { text } = await http(address, '/v3/lease/grant', {
    body: '{"TTL": 600, "ID": 9007199254740993}',
  });
  expect(JSON.parse(text)).toMatchObject({ ID: '9007199254740993', TTL: '600' });
  await wire.post('kv/put', { key, value: '12345678901234567890', lease: '9007199254740993' });
  expect(
    (await wire.post('kv/range', { key: base64('a'), rangeEnd: base64('z'), sort_order: 2 })).kvs,
  ).toEqual([
    {
      key,
      value: '12345678901234567890',
      create_revision: '2',
      mod_revision: '2',
      version: '1',
      lease: '9007199254740993',
    },
  ]);
});

test('a bad body is refused with its cause', async () => {
  const { address } = await startNode();
  const nested = `${'{"success":[{"request_txn":'.repeat(5000)}{}${'}]}'.repeat(5000)}`;
  const refusals = [
    ['kv/put', '{"key": ', 'not JSON'],
    ['kv/put', '[]', 'must be an object'],
    ['kv/put', '{"key": "not base64!"}', 'key must be a string in base64'],
    ['kv/put', '{"key": "aw==", "lease": "9223372036854775808"}', 'lease must be a whole number'],
    ['kv/range', '{"key": "aw==", "sort_order": "constructor"}', 'one of NONE, ASCEND, DESCEND'],
    ['kv/txn', nested, 'nested more than'],
    ['kv/put', '', 'etcdserver: key is not provided'],
    ['watch', 'nonsense', 'not a sequence of complete JSON objects'],
  ];
  for (const [path, body, cause] of refusals) {
    expect(await http(address, `/v3/${path}`, { body })).toMatchObject({
      status: 400,
      text: expect.stringContaining(cause),
    });
  }
});

test('a page of another site cannot write', async () => {
  const { address, kv } = await startNode();
  const headers = { origin: 'https://elsewhere.example', 'content-type': 'text/plain' };
  expect(
    await http(address, '/v3/kv/put', { body: JSON.stringify({ key }), headers }),
  ).toMatchObject({ status: 403 });
  expect(await kv.get('k')).toBeUndefined();
});

test('one request can open several watches, whose events come a line at a time', async () => {
  const { address, kv } = await startNode();
  const body = [{ key, note: '}"{\\' }, { key: base64('other') }].map((create_request) =>
    JSON.stringify({ create_request }),
  );
  const next = await streamed(address, 'watch', body.join('\n'));
  expect([await next(), await next()]).toMatchObject([
    { created: true },
    { created: true, watch_id: '1' },
  ]);
  await kv.put('k', 'v');
  expect((await next()).events).toEqual([
    { kv: expect.objectContaining({ key, value: base64('v') }) },
  ]);
  await kv.delete('k');
  expect((await next()).events).toEqual([{ type: 'DELETE', kv: { key, mod_revision: '3' } }]);
});

test('the token goes in the Authorization header', async () => {
  const { wire } = await startNode();
  const { token } = await (await enableAuth(wire))('app');
  expect(await wire.post('kv/put', { key: base64('app/a') }, token)).toHaveProperty(
    'header.revision',
    '2',
  );
  expect(await wire.post('kv/put', { key }, token)).toMatchObject({ httpStatus: 403, code: 7 });
  expect(await wire.post('kv/put', { key }, 'wrong')).toMatchObject({ httpStatus: 401, code: 16 });
});

describe('locks and elections', () => {
  const name = base64('job');

  async function contenders() {
    const node = await startNode();
    for (const ID of [1, 2, 3]) await node.wire.post('lease/grant', { ID, TTL: 600 });
    const isQueued = async (lease) => (await node.kv.get(`job/${lease}`)) !== undefined;
    return { ...node, isQueued, queued: (lease) => expect.poll(() => isQueued(lease)).toBe(true) };
  }

  test('a waiter whose lease ends is refused, and the one behind it waits for the holder', async () => {
    const { wire, queued } = await contenders();
    const held = await wire.post('lock/lock', { name, lease: 1 });
    const middle = wire.post('lock/lock', { name, lease: 2 });
    await queued(2);
    const last = wire.post('lock/lock', { name, lease: 3 });
    await queued(3);
    await wire.post('lease/revoke', { ID: 2 });
    expect(await fastForward(middle)).toMatchObject({ error: 'mutex: session is expired' });
    const { header } = await wire.post('lock/unlock', { key: held.key });
    expect(await last).toEqual({ key: base64('job/3'), header });
  });

  test('a waiter that hangs up leaves the queue', async () => {
    const { address, wire, queued, isQueued } = await contenders();
    await wire.post('lock/lock', { name, lease: 1 });
    const gone = new AbortController();
    const waiting = http(address, '/v3/lock/lock', {
      body: JSON.stringify({ name, lease: 2 }),
      signal: gone.signal,
    });
    await queued(2);
    gone.abort();
    await expect(waiting).rejects.toThrow();
    await expect.poll(() => isQueued(2)).toBe(false);
  });

  test('an observer hears each proclamation and each successor', async () => {
    const { address, wire, queued } = await contenders();
    const { leader } = await wire.post('election/campaign', {
      name,
      lease: 1,
      value: base64('first'),
    });
    const next = await streamed(address, 'election/observe', JSON.stringify({ name }));
    const second = wire.post('election/campaign', { name, lease: 2, value: base64('second') });
    await queued(2);
    await wire.post('election/proclaim', { leader, value: base64('still first') });
    await wire.post('election/resign', { leader });
    const heard = [await next(), await next(), await next()];
    expect(heard.map(({ kv }) => atob(kv.value))).toEqual(['first', 'still first', 'second']);
    expect((await second).leader.key).toBe(base64('job/2'));
    expect(await wire.post('election/proclaim', { leader })).toMatchObject({
      error: 'election: not leader',
    });
  });
});
