import { readFile, writeFile } from 'node:fs/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SystemdNotifier } from '../../src/cli/systemd.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { scratchAddress, scratchDirectory, startEngine } from '../support/scratch.ts';
import { start } from './shell.ts';

/** Variables under which each call of `systemd-notify` becomes a line of a file. */
async function supervisor() {
  const directory = await scratchDirectory();
  const script = '#!/bin/sh\necho "$*" >> "$NOTIFY_SOCKET"';
  await writeFile(`${directory}/systemd-notify`, script, { mode: 0o755 });
  const env = { PATH: directory, NOTIFY_SOCKET: `${directory}/messages` };
  return { env, messages: () => readFile(env.NOTIFY_SOCKET, 'utf8').catch(() => '') };
}

/** Has a notifier in this process report to a supervisor. */
async function notifier() {
  const { env, messages } = await supervisor();
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  return { systemd: new SystemdNotifier(silentLogger), messages };
}

test('a founder does not hold up the start of its peers, and a later one is ready once it serves', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const [first, second] = [await notifier(), await supervisor()];
  const founder = await startEngine({ id: 1, members, storage: 'memory' });
  // The notifier would wait five seconds for a quorum.
  const waitReady = founder.waitReady.bind(founder);
  founder.waitReady = ({ timeoutMs }) => waitReady({ timeoutMs: timeoutMs / 100 });
  const following = first.systemd.follow(founder, 500);
  await expect.poll(first.messages).toBe('READY=1 STATUS=Waiting for a quorum\n');

  const server = start(
    `serve --id 2 --members 1=${members[1]},2=${members[2]} --storage memory --listen-client 127.0.0.1:0`,
    second,
  );
  await expect.poll(second.messages).toMatch(/^READY=1 STATUS=Serving/m);
  await expect.poll(first.messages).toMatch(/^STATUS=Serving/m);
  expect(await server.kill('SIGTERM')).toMatchObject({ code: 0 });
  expect(await second.messages()).toMatch(/STOPPING=1 STATUS=Stopping\n$/);
  await founder.stop();
  await following;
});

test('a node that has a leader but is behind asks for more time, and is ready only when it has caught up', async () => {
  const { systemd, messages } = await notifier();
  const leader = { id: 2 };
  const node = {
    leader,
    waitReady: vi.fn().mockRejectedValueOnce(new Error('behind')).mockResolvedValue(leader),
    watchLeader: () => [leader],
  };
  await systemd.follow(node, 1000);
  expect(await messages()).toMatch(
    /^STATUS=Catching up.* EXTEND_TIMEOUT_USEC=\d+\nREADY=1 STATUS=Serving; node 2 leads\n$/,
  );
});

test('without systemd-notify, a node says so once and serves', async () => {
  const server = start(
    'serve --storage memory --listen-client 127.0.0.1:0 --listen-peer 127.0.0.1:0',
    {
      env: { PATH: await scratchDirectory(), NOTIFY_SOCKET: 'unused' },
    },
  );
  await server.printed('systemd could not be notified');
  const { code, stderr } = await server.kill('SIGTERM');
  expect([code, stderr.match(/could not be notified/g).length]).toEqual([0, 1]);
});
