import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listProcesses } from '../../src/cli/commands/lock/process-table.ts';
import { KEELSON, launch } from '../support/processes.ts';
import { isRunning, startStore } from './shell.ts';

/** Prints its id, and ignores SIGTERM. */
const STUBBORN = `sh -c 'trap "" TERM; echo "pid $$"; exec sleep 100 >/dev/null 2>&1'`;

/** With no terminal, as under a supervisor, also when the tests are run from one. */
async function holdWith(args, script) {
  const { kv, engine } = await startStore();
  const holder = launch(process.execPath, [KEELSON, ...args, '--', 'sh', '-c', script], {
    detached: true,
    stdio: 'pipe',
    env: { ...process.env, KEELSON_ENDPOINTS: engine.clientAddress },
  });
  await holder.printed('pid');
  const [, pid] = /pid (\d+)/.exec(holder.stdout);
  onTestFinished(() => void (isRunning(pid) && process.kill(Number(pid), 'SIGKILL')));
  return { kv, engine, holder, pid };
}

test('a grandchild that ignores SIGTERM is ended when the leadership is lost', async () => {
  const { kv, holder, pid } = await holdWith(['elect', 'job', 'me'], `${STUBBORN} & wait`);
  await kv.delete('job');
  expect(await holder.exited).toMatchObject({ code: 4 });
  expect(isRunning(pid)).toBe(false);
});

test('a child in a group of its own is ended too', async () => {
  const detached = `const { pid } = child_process.spawn("sleep", ["100"], { detached: true, stdio: "ignore" }); console.log("pid " + pid)`;
  const { kv, holder, pid } = await holdWith(
    ['lock', 'job'],
    `"${process.execPath}" -e '${detached}'`,
  );
  await kv.delete('job');
  await holder.exited;
  expect(isRunning(pid)).toBe(false);
});

test('what a command leaves running has ended before the next holder is granted the lock', async () => {
  const { kv, holder, pid } = await holdWith(['lock', 'job'], `${STUBBORN} & read line; exit 9`);
  holder.stdin.end('go\n');
  await kv.lock('job');
  expect(isRunning(pid)).toBe(false);
  expect(await holder.exited).toMatchObject({ code: 9, stderr: '' });
});

test('a daemon that the command has started is left running', async () => {
  const daemon = `const daemon = child_process.spawn("sleep", ["100"], { detached: true, stdio: "ignore" }); daemon.unref(); console.log("pid " + daemon.pid)`;
  const { holder, pid } = await holdWith(['lock', 'job'], `"${process.execPath}" -e '${daemon}'`);
  expect(await holder.exited).toMatchObject({ code: 0 });
  expect(isRunning(pid)).toBe(true);
});

test('each signal that asks keelson to stop reaches a grandchild', async () => {
  const signals = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT'];
  const listener = `for (const signal of ${JSON.stringify(signals)}) process.on(signal, console.log);
    console.log("pid " + process.pid); process.stdin.on("data", () => process.exit(7))`;
  const script = `trap : TERM INT HUP QUIT; "${process.execPath}" -e '${listener}'; exit $?`;
  const { kv, holder } = await holdWith(['lock', 'job'], script);
  for (const signal of signals) {
    process.kill(holder.pid, signal);
    await holder.printed(signal);
  }
  holder.stdin.end('go');
  expect(await holder.exited).toMatchObject({ code: 7 });
  expect(await kv.locks()).toEqual([]);
});

test('when keelson is killed with its group, the command is ended', async () => {
  const { kv, holder, pid } = await holdWith(['lock', 'job'], `${STUBBORN} & wait`);
  process.kill(-holder.pid, 'SIGKILL');
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(await kv.locks()).toHaveLength(1);
});

// Each takes a whole TTL, so they run side by side.
test('a command outlasts the TTL through a short stop of keelson, and after a long one has ended before the lock passes on', async () => {
  const args = ['lock', 'job', '--session-ttl', '3s'];
  const [short, long] = await Promise.all([
    holdWith(args, 'echo "pid $$"; sleep 3.2; exit 9'),
    holdWith(args, `${STUBBORN} & wait`),
  ]);
  for (const { holder } of [short, long]) process.kill(holder.pid, 'SIGSTOP');
  const outlasted = short.holder.kill('SIGCONT');
  await long.kv.lock('job');
  expect(isRunning(long.pid)).toBe(false);
  expect(await long.holder.kill('SIGCONT')).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('Lost "job"'),
  });
  expect(await outlasted).toMatchObject({ code: 9 });
});

test('a flag that keelson takes from among the words of the command is warned of', async () => {
  const { kv, begin, run } = await startStore();
  const [taken, passed] = await Promise.all(
    ['lock a echo hi --json', 'lock b -- echo hi --json --'].map((line) => begin(line).exited),
  );
  expect(taken).toMatchObject({ code: 0, stdout: 'hi\n' });
  expect(taken.stderr).toContain(
    '--json was read by keelson, and not passed to echo. Put -- before',
  );
  expect(passed).toEqual({ code: 0, stdout: 'hi --json --\n', stderr: '' });

  await kv.lock('held');
  expect((await run('elect held me echo --wait=1ms hi')).stderr).toContain('--wait was read by');
  expect((await run('lock held --try echo hi')).stderr).toMatch(/^keelson: "held" is held/);
});

test('a command that does not exist is named, and the lock is released', async () => {
  const { kv, begin } = await startStore();
  expect(await begin('lock job -- ./absent').exited).toMatchObject({
    code: 1,
    stderr: 'keelson: Cannot run ./absent: there is no such command\n',
  });
  expect(await kv.locks()).toEqual([]);
});

test.runIf(existsSync('/bin/ps'))('where there is no /proc, ps tells the processes', () => {
  const group = Number(execFileSync('ps', ['-o', 'pgid=', '-p', String(process.pid)]));
  const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('darwin');
  const rows = listProcesses();
  platform.mockRestore();
  expect(rows.find(({ pid }) => pid === process.pid)).toMatchObject({
    parent: process.ppid,
    group,
    session: group,
  });
});
