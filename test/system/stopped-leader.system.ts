// The same in simulated time is in test/client/silent-node.test.ts.
import { expect, test } from 'vitest';
import { connect } from '../../src/client/index.ts';
import { startServers } from '../support/processes.ts';
import { untilTestEnds } from '../support/scratch.ts';

test('a session outlives a real leader that is stopped by a signal', async () => {
  const servers = await startServers(3);
  const kv = untilTestEnds(
    await connect(
      servers.map(({ client }) => client),
      { timeoutMs: 30_000 },
    ),
  );
  const lock = await kv.lock('job');
  const { leaderId } = await kv.cluster.status();
  process.kill(servers[leaderId - 1].process.pid, 'SIGSTOP');
  await kv.txn({ if: [lock.fence], do: [{ put: 'k', value: 'fenced' }] });
  expect([(await kv.get('k')).text(), lock.signal.aborted]).toEqual(['fenced', false]);
});
