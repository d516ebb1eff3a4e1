// What the API server keeps its objects in: three nodes with TLS, or the etcd that they take over from.
import { join } from 'node:path';
import { expect, onTestFailed } from 'vitest';
import { startEtcd } from '../../scripts/etcd/real-etcd.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { Lifetime } from '../../src/server/lifetime.ts';
import { keelson, launch, launchKeelson } from '../support/processes.ts';
import { scratchAddress, scratchDirectory, untilTestEnds } from '../support/scratch.ts';
import { flagsOf, httpsClient } from './https.ts';

/** As docs/etcd.md advises. */
const SETTINGS = { 'history-ms': '15m', 'quota-bytes': '2GiB' };

export async function startRealEtcd() {
  const lifetime = new Lifetime(silentLogger);
  const { close } = untilTestEnds({ close: () => lifetime.end() });
  const endpoint = await startEtcd(lifetime);
  return {
    flags: { 'etcd-servers': `http://${endpoint}` },
    /** Gives the path of the file. */
    async saveAndStop() {
      const file = join(await scratchDirectory(), 'etcd.db');
      const words = [`--endpoints=${endpoint}`, 'snapshot', 'save', file];
      const saved = await launch('etcdctl', words, { env: { PATH: process.env.PATH } }).exited;
      expect(saved, saved.stderr).toMatchObject({ code: 0 });
      await close();
      return file;
    },
  };
}

/** With `snapshot`, they are founded from that file of etcd's. */
export async function startNodes(authority, snapshot) {
  const [directory, client] = [await scratchDirectory(), await authority.issue()];
  const nodes = [];
  for (const id of [1, 2, 3]) {
    const [address, peer] = [await scratchAddress(), await scratchAddress()];
    const http = httpsClient(address, { ca: authority.ca, cert: client.cert, key: client.key });
    nodes.push({ id, address, peer, http, ...(await authority.issue()) });
  }
  const members = nodes.map(({ id, peer }) => `${id}=${peer}`).join();
  const placeOf = ({ id }) => flagsOf({ id, members, 'data-dir': join(directory, `n${id}`) });

  const start = async (node) => {
    const flags = {
      ...SETTINGS,
      'listen-client': node.address,
      'listen-peer': node.peer,
      'cert-file': node.certFile,
      'key-file': node.keyFile,
      'client-ca-file': authority.caFile,
      'peer-cert-file': node.certFile,
      'peer-key-file': node.keyFile,
      'peer-ca-file': authority.caFile,
    };
    node.process = launchKeelson('serve', ...placeOf(node), ...flagsOf(flags));
    await expect.poll(node.http.isReady).toBe(true);
  };
  const found = async (node) => {
    const imported = await keelson('import', '--from-etcd-snapshot', snapshot, ...placeOf(node));
    expect(imported, imported.stderr).toMatchObject({ code: 0 });
  };
  onTestFailed(() => {
    for (const { id, process } of nodes)
      console.error(`Node ${id}:\n${`${process?.stdout}${process?.stderr}`.slice(-3000)}`);
  });
  if (snapshot) await Promise.all(nodes.map(found));
  await Promise.all(nodes.map(start));

  return {
    nodes,
    flags: {
      'etcd-servers': nodes.map(({ address }) => `https://${address}`).join(),
      'etcd-cafile': authority.caFile,
      'etcd-certfile': client.certFile,
      'etcd-keyfile': client.keyFile,
    },
    async restart(node) {
      expect(await node.process.kill('SIGTERM')).toMatchObject({ code: 0 });
      await start(node);
    },
  };
}
