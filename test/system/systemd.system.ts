import { readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { launch, ROOT } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { startHosts } from './deployment/hosts.ts';

const [SERVICE, SOCKET] = ['service', 'socket'].map((kind) => `${ROOT}/deploy/keelson.${kind}`);

/** systemd's end of the socket, which Node cannot be. A plain read closes the descriptor that a barrier sends. */
const RECEIVER = `
import socket, sys
receiver = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
receiver.bind(sys.argv[1])
print("bound", flush=True)
while True: print(receiver.recv(4096).decode(), flush=True)`;

test('systemd finds nothing wrong with the units, and would find a misspelt key', async () => {
  const verify = (...units) => launch('systemd-analyze', ['verify', ...units]).exited;
  // It exits with 0 after a mere warning.
  expect(await verify(SERVICE, SOCKET)).toEqual({ code: 0, stdout: '', stderr: '' });
  const misspelt = `${await scratchDirectory()}/keelson.service`;
  await writeFile(misspelt, (await readFile(SERVICE, 'utf8')).replace('RestartSec', 'RestartSecs'));
  expect((await verify(misspelt)).stderr).toContain('RestartSecs');
});

test("the unit's command serves by the time it reports ready, and reports its stop", async () => {
  const unit = Object.fromEntries(
    [...(await readFile(SERVICE, 'utf8')).matchAll(/^(\w+)=(.*)$/gm)].map((match) =>
      match.slice(1),
    ),
  );
  expect(unit).toMatchObject({ Type: 'notify', NotifyAccess: 'all' });
  const directory = await scratchDirectory();
  const command = unit.ExecStart.split(' ').map((word) =>
    word
      .replace('/opt/keelson', ROOT)
      .replace(/^\/etc/, directory)
      .replace(`/var/lib/${unit.StateDirectory}`, `${directory}/state`),
  );
  const env = {
    PATH: `${dirname(process.execPath)}:/usr/bin:/bin`,
    NOTIFY_SOCKET: `${directory}/notify`,
  };
  const systemd = launch('python3', ['-c', RECEIVER, env.NOTIFY_SOCKET]);
  await systemd.printed('bound');
  const [host] = await startHosts(['server']);

  await writeFile(`${directory}/keelson.toml`, 'heartbeatMs = "soon"');
  expect((await host.start(command, env).exited).code).toBe(Number(unit.RestartPreventExitStatus));
  await writeFile(`${directory}/keelson.toml`, '');
  const service = host.start(command, env);
  await systemd.printed('READY=1\nSTATUS=Serving as the leader');
  const ask =
    'fetch("http://127.0.0.1:2379/readyz").then((answer) => answer.text()).then(console.log)';
  expect((await host.start(['node', '-e', ask], env).exited).stdout).toMatch(/^ok/);
  const { code, stderr } = await service.kill('SIGTERM');
  expect([code, stderr]).toEqual([0, expect.not.stringContaining('could not be notified')]);
  await systemd.printed('STOPPING=1');
});
