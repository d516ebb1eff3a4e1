import { expect, test } from 'vitest';
import { modulesLoadedBy } from './support/loaded-modules.ts';

const loadedBy = (program) => modulesLoadedBy('--input-type=module', '--eval', program);
const foldersIn = (paths) => [...new Set(paths.map((path) => path.split('/')[1]))].sort();
const ON_DEMAND = ['dist/api/etcd/', 'dist/api/console/', 'dist/gossip/'];
const onDemandIn = (paths) => ON_DEMAND.filter((part) => paths.some((path) => path.includes(part)));

test('keelson/client loads nothing of a node, even as it connects', async () => {
  const loaded = await loadedBy(`const { connect } = await import('keelson/client');
    await connect(['127.0.0.1:1'], { signal: AbortSignal.abort() }).catch(() => {});`);
  expect(loaded).toContain('dist/rpc/grpc/dial.js');
  expect(foldersIn(loaded)).toEqual([
    'base',
    'client',
    'platform',
    'protobufjs',
    'protocol',
    'rpc',
  ]);
});

test.each([
  ['no port', {}, []],
  ['a port for clients', { listenClient: '127.0.0.1:0' }, ['dist/api/etcd/', 'dist/api/console/']],
  ['gossip', { listenPeer: '127.0.0.1:0', gossip: { listen: '127.0.0.1:0' } }, ['dist/gossip/']],
])(
  "an engine with %s loads etcd's API, the console and gossip only to use them",
  async (_, options, expected) => {
    const loaded = await loadedBy(`const { Engine } = await import('keelson');
    const engine = await Engine.start({ storage: 'memory', ...${JSON.stringify(options)} });
    await engine.client().put('a', '1');
    await engine.stop();`);
    expect(onDemandIn(loaded)).toEqual(expected);
  },
);
