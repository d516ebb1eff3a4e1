// Processes that each have an embedded engine.
import type { EngineOptions } from 'keelson';
import type { Tasks } from '../processes/engine.ts';
import type { Worker } from './tasks.ts';
import type { NodeConfig, Testbed } from './testbed.ts';

export type EngineProcess = Worker<Tasks> & { readonly config: NodeConfig };

/** Resolves when the engine is ready. */
export async function startEngine(
  testbed: Testbed,
  config: NodeConfig,
  options: EngineOptions,
): Promise<EngineProcess> {
  const { id, dataDir, peer: listenPeer } = config;
  const worker = testbed.worker('engine');
  await worker.ask('start', { ...options, id, dataDir, listenPeer });
  return Object.assign(worker, { config });
}

/** A new cluster. The leader comes first. */
export async function startEngines(
  testbed: Testbed,
  options: EngineOptions = {},
  count = 3,
): Promise<[EngineProcess, ...EngineProcess[]]> {
  const configs = await testbed.allocateNodes(count);
  const members = membersOf(configs);
  const nodes = await Promise.all(
    configs.map((config) => startEngine(testbed, config, { ...options, members })),
  );
  const leaderId = (await nodes[0]?.ask('report'))?.leaderId;
  const leader = nodes.find(({ config }) => config.id === leaderId);
  if (!leader) throw new Error('The cluster lost its leader as it started');
  return [leader, ...nodes.filter((node) => node !== leader)];
}

export function membersOf(configs: readonly NodeConfig[]): Record<number, string> {
  return Object.fromEntries(configs.map(({ id, peer }) => [id, peer]));
}
