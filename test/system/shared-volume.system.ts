// Two FUSE mounts of one directory stand for two hosts: neither reaches the other's sockets.
import { execFileSync } from 'node:child_process';
import { mkdir, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { contender, WAITING } from '../storage/directory/holders.ts';
import { KEELSON, launch } from '../support/processes.ts';
import { scratchAddress, scratchDirectory, untilTestEnds } from '../support/scratch.ts';

const CONTAINER = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc', '--uts'];

async function volume() {
  const root = await scratchDirectory();
  const source = join(root, 'source');
  await mkdir(source);
  const mount = async (name) => {
    const path = join(root, name);
    await mkdir(path);
    const daemon = launch('bindfs', ['-f', source, path]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', path]));
    await expect.poll(() => readFile('/proc/self/mounts', 'utf8')).toContain(path);
    return { dataDir: join(path, 'data'), daemon };
  };
  return { source: join(source, 'data'), a: await mount('a'), b: await mount('b') };
}

/** `keelson serve`, as process 1 of a container of its own. */
async function serve({ dataDir }, listenClient?) {
  const address = listenClient ?? (await scratchAddress());
  const flags = ['serve', '--data-dir', dataDir, '--listen-client', address];
  flags.push('--listen-peer', await scratchAddress());
  const server = launch(CONTAINER[0], [...CONTAINER.slice(1), process.execPath, KEELSON, ...flags]);
  const signal = async (name) => {
    const pid = await readFile(`/proc/${server.pid}/task/${server.pid}/children`, 'utf8');
    process.kill(Number.parseInt(pid, 10), name);
  };
  const client = async () => {
    await server.printed('listening');
    return untilTestEnds(await connect([address], { timeoutMs: 20_000 }));
  };
  return Object.assign(server, { signal, client });
}

test('a second host is refused, takes over from a frozen one, and that one stops', async () => {
  const { a, b } = await volume();
  const first = await serve(a);
  await (await first.client()).put('key', 'first');
  expect((await (await serve(b)).exited).stderr).toContain('DIRECTORY_IN_USE');

  await first.signal('SIGSTOP');
  const second = await serve(b);
  const kv = await second.client();
  expect((await kv.get('key')).text()).toBe('first');
  await kv.put('key', 'second');
  await first.signal('SIGCONT');
  expect(await first.exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has lost the directory'),
  });

  await second.signal('SIGKILL');
  await second.exited;
  const restarted = await serve(b);
  expect((await (await restarted.client()).get('key')).text()).toBe('second');
  expect(restarted.stderr).not.toContain(WAITING);
});

test('a second host leaves alone the socket that the first serves in the directory', async () => {
  const { a, b } = await volume();
  const first = await serve(a, `unix:${a.dataDir}/client.sock`);
  await first.printed('listening');
  const second = await serve(b, `unix:${b.dataDir}/client.sock`);
  expect((await second.exited).stderr).toContain('DIRECTORY_IN_USE');
  expect(await readdir(b.dataDir)).toContain('client.sock');
  await (await first.client()).put('key', 'value');
});

test('a write that was frozen after its check does not reach the log of the next host', async () => {
  const { source, a, b } = await volume();
  const first = await contender(a.dataDir, { freezesAt: 'stale', clockRate: 30 });
  await first.append('one');
  const stale = first.append('stale');
  await first.printed('frozen');
  const second = await contender(b.dataDir, { clockRate: 30 });
  await second.append('two');
  first.signal('SIGCONT');
  expect(await stale).toMatch(/^failed/);
  await Promise.all([first.close(), second.close()]);
  expect((await contender(source)).outcome).toBe('holds ["one","two"]');
});

test('a directory that another host removes takes no further write', async () => {
  const { source, a, b } = await volume();
  const holder = await contender(a.dataDir);
  await holder.append('one');
  await rm(b.dataDir, { recursive: true });
  expect(await holder.append('two')).toMatch(/^failed/);
  await holder.close();
  await expect(readdir(source)).rejects.toThrow('ENOENT');
});

test('the event loop turns while the file system hangs under a write', async () => {
  const { a } = await volume();
  const program = `
    import { openStorage } from 'keelson/storage';
    const storage = await openStorage(process.argv[1]);
    const log = storage.log(0);
    const write = (index) => {
      log.append([{ index, term: 1, kind: 'command', timeMs: 0, data: Buffer.alloc(100) }]);
      return log.flush();
    };
    for (const index of [1, 2, 3]) await write(index);
    process.kill(Number(process.argv[2]), 'SIGSTOP');
    setTimeout(() => process.kill(Number(process.argv[2]), 'SIGCONT'), 200);
    await write(4);
    await storage.close();
    console.log('stored');`;
  const args = ['--input-type=module', '-e', program, a.dataDir, String(a.daemon.pid)];
  const writer = launch(process.execPath, args);
  onTestFinished(() => void process.kill(a.daemon.pid, 'SIGCONT'));
  await writer.printed('stored');
});
