import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ReplicatedSqlite } from '../../examples/sqlite/replicated-sqlite.js';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchDirectory, untilTestEnds } from '../support/scratch.ts';

const PATIENT = { timeoutMs: 30_000 };
const ADD = { statement: 'add', values: {} };
const ROWS = {
  schema: 'CREATE TABLE IF NOT EXISTS rows (number INTEGER)',
  statements: { add: 'INSERT INTO rows SELECT count(*) FROM rows' },
};

async function start(dataDir, options) {
  const database = new ReplicatedSqlite(join(dataDir, 'rows.db'), ROWS);
  const node = untilTestEnds(await RaftNode.start({ ...options, dataDir, stateMachine: database }));
  const count = () => node.read(() => database.query('SELECT * FROM rows').length, PATIENT);
  return { node, count };
}

test('the example makes one deposit a run on both nodes, and refuses an overdraft', async () => {
  const args = [join(ROOT, 'examples/sqlite/main.js'), await scratchDirectory()];
  for (const balance of [10, 20]) {
    const { code, stdout } = await launch(process.execPath, args).exited;
    expect(code).toBe(0);
    expect(stdout).toContain('CHECK constraint failed');
    for (const id of [1, 2])
      expect(stdout).toContain(`${id} [ { name: 'savings', balance: ${balance} } ]`);
  }
});

test('a new node gets the database as a snapshot, and goes on from its own file', async () => {
  const options = {
    listenPeer: '127.0.0.1:0',
    snapshotPolicy: ({ entries }) => entries >= 10,
    logTailEntries: 0,
  };
  const first = await start(await scratchDirectory(), options);
  let rows = 0;
  for (; first.node.status().firstIndex === 1; rows++) await first.node.propose(ADD, PATIENT);

  const dataDir = await scratchDirectory();
  const second = await start(dataDir, { ...options, join: [first.node.peerAddress] });
  await second.node.propose(ADD, PATIENT);
  expect(second.node.status().snapshots.installed).toBe(1);
  await second.node.stop();
  expect(await (await start(dataDir, options)).count()).toBe(rows + 1);
});

test('a process that is killed between two statements of a batch applies each once', async () => {
  const dataDir = await scratchDirectory();
  const program = `
    import { RaftNode } from 'keelson/raft';
    import { ReplicatedSqlite } from './examples/sqlite/replicated-sqlite.js';
    let applied = 0;
    class Dying extends ReplicatedSqlite {
      apply(command) {
        if (++applied === 8) process.kill(process.pid, 'SIGKILL');
        return super.apply(command);
      }
    }
    const dataDir = process.argv[1];
    const stateMachine = new Dying(dataDir + '/rows.db', ${JSON.stringify(ROWS)});
    const node = await RaftNode.start({ dataDir, stateMachine });
    await node.waitReady(${JSON.stringify(PATIENT)});
    for (const _ of [1, 2])
      await Promise.all([1, 2, 3, 4, 5].map(() => node.propose(${JSON.stringify(ADD)})));`;
  const args = ['--input-type=module', '-e', program, dataDir];
  expect(await launch(process.execPath, args, { cwd: ROOT }).exited).toMatchObject({ code: null });
  expect(await (await start(dataDir)).count()).toBe(10);
});
