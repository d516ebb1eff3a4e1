import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Keyring } from '../../src/gossip/packets/keyring.ts';
import { encodeItem, PacketFormat } from '../../src/gossip/packets/packet-format.ts';
import { isAddress } from '../../src/platform/sockets/address.ts';
import { seededRandom } from '../../src/testing/world/seeded-random.ts';
import { Simulation } from './simulation.ts';

const RUNS = { seed: 7946, numRuns: 800 };
const formatWith = (key) =>
  new PacketFormat('keelson', 'p', key && new Keyring([key], seededRandom(1)));

const id = fc.oneof(fc.constantFrom('m0', 'm1', 'é'), fc.string({ minLength: 1, maxLength: 12 }));
const sequence = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const address = fc.constantFrom('host-0:7946', 'host-1:7946', '[::1]:1');
const data = fc.uint8Array({ maxLength: 40 }).map((each) => Buffer.from(each).toString('latin1'));
const rumour = {
  id,
  address,
  incarnation: fc.oneof(fc.nat(5), fc.maxSafeNat()),
  state: fc.constantFrom('alive', 'suspect', 'dead', 'left'),
  meta: fc.constantFrom('', '{"zone":"a"}'),
  accuser: id,
};
const kinds = {
  ping: { sequence, target: id },
  ack: { sequence, address },
  nack: { sequence },
  pingRequest: { sequence, target: id, address },
  rumour,
  broadcast: { id, origin: id, hops: sequence, data },
  userMessage: { target: id, data },
  fullState: {
    target: id,
    isJoin: fc.boolean(),
    members: fc.array(fc.record(rumour), { maxLength: 3 }),
    application: data,
  },
  refusal: { reason: fc.string() },
};
const item = fc.oneof(
  ...Object.entries(kinds).map(([type, fields]) =>
    fc.record({ type: fc.constant(type), ...fields }),
  ),
);
const items = fc.array(item, { minLength: 1, maxLength: 4 });
const damage = fc.record({
  kind: fc.constantFrom('truncate', 'alter', 'insert', 'remove'),
  position: fc.nat(),
  byte: fc.integer({ min: 1, max: 255 }),
});

function damaged(packet, { kind, position, byte }) {
  const bytes = [...packet];
  const at = position % bytes.length;
  if (kind === 'truncate') bytes.length = at;
  if (kind === 'alter') bytes[at] ^= byte;
  if (kind === 'insert') bytes.splice(at, 0, byte);
  if (kind === 'remove') bytes.splice(at, 1);
  return Buffer.from(bytes);
}

describe.each([
  ['plain', undefined],
  ['encrypted', Buffer.alloc(32, 1)],
])('%s packets', (_name, key) => {
  const format = formatWith(key);

  test('are read as they were written', () => {
    const property = fc.property(items, (sent) => {
      expect(format.read(format.write(sent.map(encodeItem)))).toEqual({ from: 'p', items: sent });
    });
    fc.assert(property, RUNS);
  });

  test('are dropped when truncated or altered', () => {
    const property = fc.property(items, damage, (sent, how) => {
      expect(format.read(damaged(format.write(sent.map(encodeItem)), how))).toBeTypeOf('string');
    });
    fc.assert(property, RUNS);
  });
});

test('damage behind a correct checksum never breaks a member or its list', async () => {
  const simulation = new Simulation(1);
  const [list] = await simulation.cluster(2);
  const format = formatWith(undefined);
  const endpoint = simulation.bind('peer:1');
  const property = fc.asyncProperty(items, damage, fc.boolean(), async (sent, how, isCall) => {
    const body = damaged(format.write(sent.map(encodeItem)).subarray(0, -4), how);
    const packet = Buffer.concat([body], body.length + 4);
    packet.writeUInt32BE(crc32(body), body.length);
    if (isCall) void endpoint.call(list.address, packet, new AbortController().signal);
    else endpoint.send(list.address, packet);
    await simulation.pass(10);
    expect(list.member('m0')).toEqual({
      id: 'm0',
      address: list.address,
      state: 'alive',
      meta: {},
    });
    expect(list.members((member) => member.id === '' || !isAddress(member.address))).toEqual([]);
  });
  await fc.assert(property, RUNS);
  expect(list.statistics().dropped.malformed).toBeGreaterThan(200);
  expect(list.members().length).toBeGreaterThan(2);
});

test.each([
  { id: '' },
  { id: 'é'.repeat(33) },
  { address: 'no port' },
  { meta: '{"a":1}' },
  { meta: '["a"]' },
  { meta: JSON.stringify({ a: 'a'.repeat(512) }) },
  { accuser: 'a'.repeat(65) },
])('a rumour with a bad field is malformed (%#)', (field) => {
  const format = formatWith(undefined);
  const bytes = encodeItem({ type: 'rumour', id: 'a', address: 'a:1', ...field });
  expect(format.read(format.write([bytes]))).toBe('malformed');
});

test('the same items are never encrypted to the same bytes', () => {
  const format = formatWith(Buffer.alloc(32, 1));
  expect(format.write([]).subarray(-19)).not.toEqual(format.write([]).subarray(-19));
});

test('a call with far more members than a list can hold is refused before it is decoded', () => {
  const format = formatWith(undefined);
  const bytes = encodeItem({ type: 'fullState', members: Array(30_000).fill({}) });
  expect(format.read(format.write([bytes]))).toBe('oversized');
});
