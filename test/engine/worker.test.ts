// A worker runs the built package, even when its host runs the source.
import { expect, onTestFinished, test } from 'vitest';
import { Engine, KeelsonError } from '../../src/index.ts';
import { PATIENT } from '../framework/hosts.ts';
import { scratchDirectory, startEngine } from '../support/scratch.ts';

async function start(options) {
  const engine = await Engine.start({ thread: 'worker', ...options });
  onTestFinished(() => engine.stop());
  return engine;
}

test('an engine in a worker serves the same client, and frees its directory', async () => {
  const dataDir = await scratchDirectory();
  const logged = [];
  const log = (_fields, message) => logged.push(message);
  const engine = await start({ dataDir, logger: { debug: log, info: log, warn: log, error: log } });
  expect(await engine.waitReady(PATIENT)).toEqual(engine.leader);
  const kv = engine.client(PATIENT);
  const watcher = await kv.watch('a');
  const { revision } = await kv.put('a', Uint8Array.of(0, 255));
  expect((await watcher.next()).value).toMatchObject({ key: 'a', revision });
  await kv.lock('job');
  await expect(kv.put('', 'x')).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
  expect(await engine.metrics()).toContain('keelson_');
  expect(logged).toContain('leader elected');

  await engine.stop();
  expect([engine.isStopped, engine.leader, await engine.stopped]).toEqual([
    true,
    undefined,
    undefined,
  ]);
  expect((await watcher.next()).done).toBe(true);
  await expect(kv.get('a')).rejects.toMatchObject({ code: 'CLOSED' });
  const again = (await startEngine(dataDir)).client(PATIENT);
  expect([...(await again.get('a')).value]).toEqual([0, 255]);
  expect(await again.tryLock('job')).toBeDefined();
});

test('a start that fails, and an option that cannot cross, each give their cause', async () => {
  const dataDir = await scratchDirectory();
  await startEngine(dataDir);
  const error = await start({ dataDir }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(KeelsonError);
  expect(error.code).toBe('DIRECTORY_IN_USE');
  await expect(start({ dataDir, snapshotPolicy: () => false })).rejects.toThrow(
    'Option snapshotPolicy holds a function',
  );
});
