import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { shellFor } from '../cli/shell.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import { scratchDirectory, startEngine } from '../support/scratch.ts';

test('an empty [unsafeMemoryFirst] table is told of in the log, the status and the metrics', async () => {
  const [directory, logger] = [await scratchDirectory(), recordingLogger()];
  const configFile = join(directory, 'keelson.toml');
  await writeFile(configFile, 'maxClusterVersion = 1\n[unsafeMemoryFirst]\n');
  const dataDir = join(directory, 'data');
  const engine = await startEngine({ configFile, dataDir, logger, listenClient: '127.0.0.1:0' });
  await engine.waitReady({ timeoutMs: 30_000 });
  expect(logger.text()).toContain('unsafeMemoryFirst is on');
  const status = await shellFor(engine.clientAddress).text('status');
  expect(status).toContain('Node 1: runs with unsafeMemoryFirst');
  expect(status).toMatch(/Cluster version: 1\. .*maxClusterVersion on node 1/);
  const metrics = await engine.metrics();
  expect(metrics).toMatch(/^keelson_unsafe_memory_first 1$/m);
  expect(metrics).toMatch(/^keelson_cluster_version 1$/m);
  expect(metrics).toMatch(/^keelson_member_release_info\{member="1",release="\d/m);
});
