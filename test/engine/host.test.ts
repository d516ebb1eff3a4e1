import { expect, test } from 'vitest';
import { QUICK_ELECTIONS } from '../framework/hosts.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchAddress, scratchDirectory, startEngine } from '../support/scratch.ts';

const NODE_FLAGS = ['--input-type=module', '--eval'];

test('a host exits by itself once its engines and clients have stopped', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const program = `
    import { Engine, connect } from 'keelson';
    const engines = await Promise.all([1, 2].map((id) => Engine.start({
      id, dataDir: process.argv[1] + '/' + id, members: ${JSON.stringify(members)}, listenClient: '127.0.0.1:0',
      ...${JSON.stringify(QUICK_ELECTIONS)},
    })));
    const remote = await connect(engines.map((engine) => engine.clientAddress), { timeoutMs: 600000 });
    console.log((await remote.put('a', '1')).revision);
    for (const engine of engines) await engine.stop();
    await remote.close();
    console.log(process.listenerCount('SIGTERM') + process.listenerCount('SIGINT'));`;
  const args = [...NODE_FLAGS, program, await scratchDirectory()];
  const result = await launch(process.execPath, args, { cwd: ROOT }).exited;
  expect(result).toEqual({ code: 0, stdout: '2\n0\n', stderr: '' });
});

test('a host outlives a disk that takes no more, learns why, and loses no acknowledged write', async () => {
  const dataDir = await scratchDirectory();
  const fill = `
    import { Engine } from 'keelson';
    const engine = await Engine.start(process.argv[1]);
    const kv = engine.client();
    let acknowledged = 0;
    try {
      for (; acknowledged < 1000; acknowledged++) await kv.put('a', 'x'.repeat(50_000));
    } catch (error) {
      console.log(JSON.stringify({ acknowledged, call: error.code, engine: (await engine.stopped).code }));
    }`;
  const limited = ['-c', 'ulimit -f 8192 && exec "$@"', 'sh', process.execPath, ...NODE_FLAGS];
  const filled = await launch('sh', [...limited, fill, dataDir], { cwd: ROOT }).exited;
  expect(filled).toMatchObject({ code: 0, stderr: '' });
  const { acknowledged, call, engine } = JSON.parse(filled.stdout);
  expect([call, engine]).toEqual([
    'OUTCOME_UNKNOWN',
    expect.stringMatching(/DISK_FULL|STORAGE_IO/),
  ]);

  const { version } = await (await startEngine(dataDir)).client().get('a', { timeoutMs: 30_000 });
  expect([acknowledged, acknowledged + 1]).toContain(version);
});
