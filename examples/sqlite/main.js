// A SQLite database on two nodes. Each run makes a deposit.
//   cd examples/sqlite && npm install && node main.js [directory]
import { join } from 'node:path';
import { RaftNode } from 'keelson/raft';
import { ReplicatedSqlite } from './replicated-sqlite.js';

const BANK = {
  schema: `CREATE TABLE IF NOT EXISTS accounts (
    name TEXT PRIMARY KEY, balance INTEGER NOT NULL CHECK (balance >= 0)) STRICT`,
  statements: {
    open: 'INSERT OR IGNORE INTO accounts VALUES (:name, 0)',
    add: 'UPDATE accounts SET balance = balance + :amount WHERE name = :name',
  },
};

/**
 * @param {string} name
 * @param {import('keelson/raft').NodeOptions} options
 */
async function start(name, options) {
  const dataDir = join(process.argv[2] ?? './sqlite-data', name);
  const database = new ReplicatedSqlite(join(dataDir, 'bank.db'), BANK);
  const listenPeer = '127.0.0.1:0';
  const node = await RaftNode.start({ ...options, dataDir, listenPeer, stateMachine: database });
  return { database, node };
}

const voter = await start('voter', {});
const seed = String(voter.node.peerAddress);
const replica = await start('replica', { role: 'replica', join: [seed] });
// The ports are new at each run, so the voter is told where its replica is now.
await voter.node.cluster.changeAddress(replica.node.id, String(replica.node.peerAddress));

const name = 'savings';
await replica.node.propose({ statement: 'open', values: { name } });
await replica.node.propose({ statement: 'add', values: { name, amount: 10 } });
console.log(await replica.node.propose({ statement: 'add', values: { name, amount: -1e6 } }));

for (const { node, database } of [replica, voter]) {
  console.log(node.id, await node.read(() => database.query('SELECT * FROM accounts')));
  await node.stop();
}
