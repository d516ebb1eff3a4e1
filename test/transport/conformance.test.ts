import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { httpTransport } from '../../examples/http-transport.js';
import { Engine } from '../../src/index.ts';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { listen } from '../../src/platform/sockets/listener.ts';
import { openSocket } from '../../src/platform/sockets/open-socket.ts';
import { MemoryNetwork, transportSuite } from '../../src/testing/index.ts';
import { CLUSTER_CHECKS } from '../../src/testing/suites/transport-cluster.ts';
import { TransportFixture } from '../../src/testing/suites/transport-fixture.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { startEngine, untilTestEnds } from '../support/scratch.ts';
import { streamsInMemory } from './transports.ts';

const ANY_PORTS = Array(3).fill('127.0.0.1:0');
const NAMES = ['one:1', 'two:1', 'three:1'];

/** What a node uses by default. */
const systemSockets = {
  async listen(address, accept) {
    const listener = await listen(address, silentLogger);
    listener.accept(accept);
    return listener;
  },
  connect: (address) => openSocket(address),
};

// They mostly wait for elections and promotions.
describe.concurrent.each([
  ['TCP', () => ({ transport: systemSockets, addresses: ANY_PORTS })],
  [
    'Unix sockets',
    async () => {
      const { path, close: dispose } = await temporaryDirectory();
      return {
        transport: systemSockets,
        addresses: [1, 2, 3].map((id) => `unix:${join(path, `${id}.sock`)}`),
        dispose,
      };
    },
  ],
  ['the example over HTTP', () => ({ transport: httpTransport, addresses: ANY_PORTS })],
  ['streams in memory', () => ({ transport: streamsInMemory(), addresses: NAMES })],
])('%s', (_, create) => {
  for (const { name, run } of transportSuite({ create }))
    test(name, ({ expect }) => expect(run()).resolves.toBeUndefined());
});

test.concurrent.for(Object.entries(CLUSTER_CHECKS))(
  'on a MemoryNetwork, %s',
  async ([, check], { expect }) => {
    const subject = { transport: new MemoryNetwork().transport, addresses: NAMES };
    const fixture = new TransportFixture(subject, 20_000);
    await expect(check(fixture).finally(() => fixture.close())).resolves.toBeUndefined();
  },
);

/** Each spoils the dialled end of a connection. */
const FLAWS = {
  'bytes arrive whole': (connection) => {
    const write = connection.write.bind(connection);
    connection.write = (chunk) => write(chunk.length === 9 ? Buffer.from(chunk).reverse() : chunk);
  },
  'a reader that pauses': (connection) => {
    connection._write = (_chunk, _, done) => done();
  },
  'the accepting side learns': (connection) => {
    connection._destroy = (error, done) => done(error);
  },
};

test.each(Object.entries(FLAWS))(
  'the suite fails a transport that breaks "%s"',
  async (rule, spoil) => {
    const create = () => {
      const sound = streamsInMemory();
      const connect = (address) => {
        const connection = sound.connect(address);
        spoil(connection);
        return connection;
      };
      return { transport: { ...sound, connect }, addresses: NAMES };
    };
    const check = transportSuite({ create, timeoutMs: 300 }).find(({ name }) =>
      name.startsWith(rule),
    );
    await expect(check.run()).rejects.toThrow(/are not those|nobody reads|Waited 300 ms/);
  },
);

test.each([
  ['TCP', systemSockets],
  ['the example over HTTP', httpTransport],
])('a port that is taken is ADDRESS_IN_USE over %s', async (_, transport) => {
  const options = { storage: 'memory', transport };
  const { peerAddress } = await startEngine({ ...options, listenPeer: '127.0.0.1:0' });
  await expect(Engine.start({ ...options, listenPeer: peerAddress })).rejects.toMatchObject({
    code: 'ADDRESS_IN_USE',
  });
});

test('each check of the suite names a listener that reports port 0', async () => {
  const create = () => ({ transport: streamsInMemory(), addresses: ['a:0', 'b:0', 'c:0'] });
  for (const { run } of transportSuite({ create, timeoutMs: 5000 }))
    await expect(run()).rejects.toThrow('the port that it chose');
});

test("peers' TLS runs over a transport, and keeps out a node without a certificate", async () => {
  const [authority, transport] = [await scratchAuthority(), streamsInMemory()];
  const { certFile, keyFile } = await authority.issue({ hosts: ['one', 'two'] });
  const tls = { peerCertFile: certFile, peerKeyFile: keyFile, peerCaFile: authority.caFile };
  const common = { storage: 'memory', transport };
  const first = await startEngine({ ...common, ...tls, listenPeer: 'one:1' });
  await first.client().put('a', '1');
  const second = await startEngine({ ...common, ...tls, listenPeer: 'two:1', join: ['one:1'] });
  expect((await second.client({ timeoutMs: 30_000 }).get('a')).text()).toBe('1');
  const stranger = Engine.start({
    ...common,
    listenPeer: 'three:1',
    join: ['one:1'],
    joinTimeoutMs: 300,
  });
  await expect(stranger).rejects.toThrow('one:1');
  const astray = { listenPeer: 'three:1', join: ['gone:1'], joinTimeoutMs: 100 };
  await expect(Engine.start({ ...common, ...tls, ...astray })).rejects.toThrow('Nobody is there');
  expect(await first.client().cluster.members()).toHaveLength(2);
});

test('a transport that cannot be used is named at the start', async () => {
  const start = (transport, extra) =>
    Engine.start({ storage: 'memory', listenPeer: 'one:1', transport, ...extra });
  await expect(start({ listen() {} })).rejects.toThrow(
    'a transport has the methods listen and connect',
  );
  await expect(start({ listen() {}, connect() {} })).rejects.toThrow('listen must give an object');
  const transport = streamsInMemory();
  await expect(start(transport, { thread: 'worker' })).rejects.toThrow(
    'Option transport holds a function',
  );
  untilTestEnds(await start(transport));
  await expect(start(transport)).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
  const broken = { ...transport, listen: () => Promise.reject(new Error('No licence')) };
  await expect(start(broken)).rejects.toThrow('cannot listen at one:1: No licence');
  await expect(
    start(transport, { listenPeer: 'two:1', join: ['gone:1'], joinTimeoutMs: 100 }),
  ).rejects.toThrow('Nobody is there');
});
