import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { Agent } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/connect.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { http, statusOf } from '../support/http.ts';
import { scratchAddress, startEngine } from '../support/scratch.ts';

const PATHS = ['/livez', '/readyz', '/leader', '/metrics', '/health', '/version'];
const statusesAt = (address) => Promise.all(PATHS.map((path) => statusOf(address, path)));

test('a node whose clients need certificates answers probes in plain HTTP, and nothing else', async () => {
  const { issue, caFile } = await scratchAuthority();
  const [{ certFile, keyFile }, address] = [await issue(), await scratchAddress()];
  const tls = { certFile, keyFile, clientCaFile: caFile };
  await startEngine({
    storage: 'memory',
    listenMetrics: address,
    listenClient: '127.0.0.1:0',
    ...tls,
  });
  await expect.poll(() => statusesAt(address)).toEqual(PATHS.map(() => 200));
  expect(await statusOf(address, '/')).toBe(404);
  for (const path of ['/v3/kv/range', '/api/node'])
    expect(await statusOf(address, path, { body: '{}' })).toBe(404);
  await expect(connect([address], { timeoutMs: 100 })).rejects.toMatchObject({
    code: 'CONNECTION_TIMEOUT',
  });
});

test('a sharded engine with no client port serves it until it stops', async () => {
  const listenMetrics = await scratchAddress();
  const engine = await startEngine({ storage: 'memory', listenMetrics, shards: 2 });
  await expect.poll(() => statusesAt(listenMetrics)).toEqual(PATHS.map(() => 200));
  expect((await http(listenMetrics, '/metrics')).text).toContain('keelson_has_leader 1');
  await engine.stop();
  await expect(http(listenMetrics, '/livez')).rejects.toThrow('ECONNREFUSED');
});

test('a node with no quorum is live there, and not ready', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const listenMetrics = await scratchAddress();
  await startEngine({ storage: 'memory', id: 1, members, listenMetrics });
  expect(await statusesAt(listenMetrics)).toEqual([200, 503, 503, 200, 503, 200]);
});

test('an idle connection outlasts a load balancer’s, and TCP checks that its caller is there', async () => {
  const [listenMetrics, listenClient] = [await scratchAddress(), await scratchAddress()];
  await startEngine({ storage: 'memory', listenMetrics, listenClient });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  for (const address of [listenMetrics, listenClient]) {
    const { headers } = await http(address, '/livez', { agent });
    expect(headers['keep-alive']).toBe('timeout=75');
    if (!existsSync('/proc/net/tcp')) continue;
    // State 01 is an open connection, and timer 02 is that of keep-alive.
    const port = Number(address.split(':')[1]).toString(16).toUpperCase();
    await expect
      .poll(() => readFile('/proc/net/tcp', 'utf8'))
      .toMatch(new RegExp(`: 0100007F:${port} \\S+ 01 \\S+ 02:`));
  }
});
