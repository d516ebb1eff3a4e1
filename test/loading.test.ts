import { expect, test } from 'vitest';
import { modulesLoadedBy } from './support/loaded-modules.ts';

const loadedBy = (program) => modulesLoadedBy('--input-type=module', '--eval', program);
const foldersIn = (paths) => [...new Set(paths.map((path) => path.split('/')[1]))].sort();
const ON_DEMAND = ['src/api/etcd/', 'src/api/console/', 'src/gossip/'];
const onDemandIn = (paths) => ON_DEMAND.filter((part) => paths.some((path) => path.includes(part)));

test('keelson/client loads nothing of a node, even as it connects', async () => {
  const loaded = await loadedBy(`const { connect } = await import('keelson/client');
    await connect(['127.0.0.1:1'], { signal: AbortSignal.abort() }).catch(() => {});`);
  expect(loaded).toContain('src/rpc/grpc/dial.ts');
  expect(foldersIn(loaded)).toEqual([
    '@protobufjs',
    'base',
    'client',
    'long',
    'platform',
    'protobufjs',
    'protocol',
    'rpc',
  ]);
});

test.each([
  ['no port', {}, []],
  ['a port for clients', { listenClient: '127.0.0.1:0' }, ['src/api/etcd/', 'src/api/console/']],
  ['gossip', { listenPeer: '127.0.0.1:0', gossip: { listen: '127.0.0.1:0' } }, ['src/gossip/']],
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
