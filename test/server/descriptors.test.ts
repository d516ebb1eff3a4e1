// Real processes with a low limit on open files, and more callers than fit.
import { connect as dial } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/connect.ts';
import { parseAddress } from '../../src/platform/sockets/address.ts';
import { http, statusOf } from '../support/http.ts';
import { KEELSON, launch, ROOT } from '../support/processes.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';

const LIMIT = 256;
const HTTP2_OPENING = Buffer.concat([
  Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
  Buffer.of(0, 0, 0, 4, 0, 0, 0, 0, 0),
]);
const posix = test.skipIf(process.platform === 'win32');

const limited = (...args) =>
  launch('sh', ['-c', `ulimit -n ${LIMIT} && exec "$@"`, 'sh', process.execPath, ...args], {
    cwd: ROOT,
    stdio: 'pipe',
  });

/** Opens 400 idle connections, and resolves once the node has closed those that cannot fit. */
async function flood(addresses, opening = HTTP2_OPENING) {
  const sockets = Array.from({ length: 400 }, (_, at) =>
    dial(parseAddress(addresses[at % addresses.length])),
  );
  for (const socket of sockets)
    socket
      .on('error', () => {})
      .resume()
      .write(opening);
  const end = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(end);
  await expect
    .poll(() => sockets.filter(({ destroyed }) => !destroyed).length)
    .toBeLessThan(LIMIT * 0.75);
  return end;
}

const OPENINGS = {
  client: HTTP2_OPENING,
  metrics: 'GET /livez HTTP/1.1\r\nhost: localhost\r\n\r\n',
  gossip: '',
  peer: HTTP2_OPENING,
};

posix(
  'with any one port flooded, a node keeps its log, takes a peer and answers probes',
  async () => {
    const at = {};
    for (const port of Object.keys(OPENINGS)) at[port] = await scratchAddress();
    const server = limited(
      ...[KEELSON, 'serve', '--data-dir', await scratchDirectory(), '--log-segment-bytes', '4KiB'],
      ...['--listen-client', at.client, '--listen-peer', at.peer],
      ...['--listen-metrics', at.metrics, '--gossip-listen', at.gossip],
    );
    await server.printed('"listening"');
    const earlier = untilTestEnds(await connect([at.client], { timeoutMs: 30_000 }));
    const scrape = async () => (await http(at.metrics, '/metrics')).text;

    for (const [port, opening] of Object.entries(OPENINGS)) {
      const endFlood = await flood([at[port]], opening);
      for (let count = 0; count < 4; count++) await earlier.put(port, Buffer.alloc(4096));
      const joining = { listenPeer: '127.0.0.1:0', join: [at.peer], role: 'replica' };
      const joined = await startEngine({ storage: 'memory', ...joining });
      expect(await joined.client({ timeoutMs: 30_000 }).get(port), port).toBeDefined();
      expect(await statusOf(at.metrics, '/readyz'), port).toBe(200);
      expect(await scrape()).toMatch(new RegExp(`refused_total{port="${port}"} [12]\\d\\d`));
      const lines = server.stderr.split('\n').filter((line) => line.includes(at[port]));
      const warnings = lines.filter((line) => line.includes('refusing connections'));
      expect(warnings.join(), port).toContain(`raise the limit of ${LIMIT}`);
      expect(warnings.length, port).toBeLessThan(20);

      endFlood();
      await expect.poll(() => statusOf(at.client, '/livez')).toBe(200);
    }
    expect(await scrape()).toContain(`keelson_process_max_fds ${LIMIT}`);
  },
);

posix('engines on several threads share the limit, and leave their host room', async () => {
  const addresses = [await scratchAddress(), await scratchAddress()];
  const host = limited(
    '--input-type=module',
    '--eval',
    `import { Engine } from 'keelson';
    import { openSync } from 'node:fs';
    for (const [at, listenClient] of ${JSON.stringify(addresses)}.entries())
      await Engine.start({ storage: 'memory', listenClient, thread: at ? 'worker' : 'main' });
    process.stdin.on('data', () => {
      for (let count = 0; count < 40; count++) openSync(process.execPath);
      console.log('opened');
    });
    console.log('started');`,
  );
  await host.printed('started');
  await flood(addresses);
  host.stdin.write('\n');
  await host.printed('opened');
});

posix(
  'a node whose host has used up every descriptor dials and accepts again once some are free',
  async () => {
    const members = { 1: await scratchAddress(), 2: await scratchAddress() };
    const host = limited(
      '--input-type=module',
      '--eval',
      `import { Engine } from 'keelson';
    import { closeSync, openSync } from 'node:fs';
    const held = [];
    const useUp = () => { try { for (let count = 0; count < ${LIMIT}; count++) held.push(openSync(process.execPath)); } catch {} };
    process.stdin.on('data', () => { clearInterval(timer); held.forEach((each) => closeSync(each)); });
    await Engine.start({ storage: 'memory', id: 1, members: ${JSON.stringify(members)} });
    const timer = setInterval(useUp, 1);
    useUp();
    console.log('exhausted');`,
    );
    await host.printed('exhausted');
    const logger = recordingLogger();
    const timing = { heartbeatMs: 50, electionTimeoutMs: 150 };
    const other = await startEngine({ storage: 'memory', id: 2, members, logger, ...timing });
    await expect.poll(logger.text).toContain('cannot reach a peer');
    host.stdin.write('\n');
    expect(await other.client({ timeoutMs: 30_000 }).put('k', '')).toEqual({ revision: 2 });
  },
);
