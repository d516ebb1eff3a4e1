// The job queue example on real processes, operated with the keelson command alone.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { shellFor, start as startCommand } from '../cli/shell.ts';
import { http } from '../support/http.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';

const PASSWORD = 'open sesame';
const SLOWLY = { timeout: 60_000, interval: 250 };

test('a node is replaced, and a backup is taken and restored', async () => {
  const root = await scratchDirectory();
  const [passwordFile, backup] = [join(root, 'root.txt'), join(root, 'jobs.snap')];
  await writeFile(passwordFile, PASSWORD);
  const places = new Map();
  for (const id of [1, 2, 3, 4])
    places.set(id, {
      peer: await scratchAddress(),
      client: await scratchAddress(),
      web: await scratchAddress(),
    });
  const membersOf = (ids) => ids.map((id) => `${id}=${places.get(id).peer}`).join(',');

  const start = async (id, directory, variables) => {
    const { peer, client, web } = places.get(id);
    const env = {
      KEELSON_ID: String(id),
      KEELSON_DATA_DIR: join(root, directory),
      KEELSON_LISTEN_PEER: peer,
      KEELSON_LISTEN_CLIENT: client,
      KEELSON_ROOT_PASSWORD_FILE: passwordFile,
      ...variables,
    };
    const program = [join(ROOT, 'examples/job-queue-server.js'), web.split(':')[1]];
    const server = launch(process.execPath, program, { env });
    await expect.poll(() => server.stdout + server.stderr, SLOWLY).toContain('takes jobs');
    return server;
  };
  const ask = async (id, command) => {
    const headers = { 'content-type': 'application/json' };
    return JSON.parse(
      (await http(places.get(id).web, '/', { body: command && JSON.stringify(command), headers }))
        .text,
    );
  };
  const tasksOn = async (id) => (await ask(id)).map?.(({ task }) => task);
  const shell = shellFor(
    [1, 2].map((id) => places.get(id).client).join(','),
    (line, options) => startCommand(line, options).exited,
  );
  const env = { KEELSON_USER: 'root', KEELSON_PASSWORD: PASSWORD, KEELSON_TIMEOUT: '30s' };
  const keelson = (line) => shell.text(line, { env });
  const voters = async () =>
    (await shell.json('members', { env })).flatMap(({ id, role }) => (role === 'voter' ? id : []));

  const founding = { KEELSON_MEMBERS: membersOf([1, 2, 3]) };
  const servers = await Promise.all([1, 2, 3].map((id) => start(id, `n${id}`, founding)));
  await expect.poll(() => tasksOn(1), SLOWLY).toEqual([]);
  await ask(1, { type: 'add', task: 'resize' });
  expect(await ask(2, { type: 'add' })).toMatchObject({ error: expect.stringContaining('a task') });
  expect((await shell.run('status')).stderr).toContain('log in as root');
  expect(await keelson('status')).toMatch(
    /^ID +ENDPOINT +ROLE +TERM +COMMITTED +APPLIED +LAG +RELEASE\n/,
  );
  expect((await shell.run('get a', { env })).stderr).toContain('has no store of keys');

  // With the logs purged, the new node can catch up only from a snapshot.
  await keelson('transfer 1');
  await servers[2].kill();
  await keelson('members remove 3');
  expect(await keelson('snapshot take')).toMatch(
    /^Node 1 took a snapshot .*\nNode 2 took a snapshot /,
  );
  await keelson(`members add ${places.get(4).peer} --id 4`);
  servers[2] = await start(4, 'n4', { KEELSON_JOIN: places.get(1).peer });
  await expect.poll(voters, SLOWLY).toEqual([1, 2, 4]);
  await ask(4, { type: 'add', task: 'upload' });

  await keelson(`snapshot save ${backup}`);
  await ask(4, { type: 'add', task: 'too late' });
  expect(await tasksOn(4)).toEqual(['resize', 'upload', 'too late']);
  await Promise.all(servers.map((server) => server.kill()));

  const restore = async (id) => {
    const members = membersOf([1, 2, 3]);
    await keelson(
      `snapshot restore ${backup} --data-dir ${join(root, `r${id}`)} --id ${id} --members ${members}`,
    );
    return start(id, `r${id}`, founding);
  };
  const [first] = await Promise.all([1, 2, 3].map(restore));
  await expect.poll(() => tasksOn(3), SLOWLY).toEqual(['resize', 'upload']);
  expect((await ask(2, { type: 'take', holdMs: 1000 })).job.task).toBe('resize');
  expect(await voters()).toEqual([1, 2, 3]);
  expect((await first.kill('SIGTERM')).code).toBe(0);
});
