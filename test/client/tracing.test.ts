import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { expect, onTestFinished, test } from 'vitest';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { failureOf, waysToOneCluster } from './ways.ts';

useQuickScrypt();

const request = new AsyncLocalStorage();

function recordCalls() {
  const calls = [];
  const handlers = {
    start: (call) => Object.assign(call, { request: request.getStore() }),
    asyncEnd: (call) => calls.push(call),
  };
  tracingChannel('keelson:call').subscribe(handlers);
  onTestFinished(() => tracingChannel('keelson:call').unsubscribe(handlers));
  return calls;
}

test.for(waysToOneCluster())(
  '%s: calls are published in the context of their caller',
  async ([way, open]) => {
    const kv = await open();
    const calls = recordCalls();
    await request.run('first', () => kv.put('a', '1'));
    await request.run('second', () => kv.get('a'));
    await failureOf(kv.get('a', { revision: 1_000_000 }));
    await kv.withLock('job', () => {});
    await kv.register(way, 'a secret');
    await kv.login(way, 'a secret');
    await kv.count({ prefix: 'b' });
    expect(calls).toMatchObject([
      { operation: 'put', key: 'a', request: 'first' },
      { operation: 'get', key: 'a', request: 'second' },
      { operation: 'get', error: { code: 'FUTURE_REVISION' } },
      { operation: 'grantLease' },
      { operation: 'lock', key: 'job' },
      { operation: 'unlock', key: 'job' },
      { operation: 'changeAccess' },
      { operation: 'login' },
      { operation: 'scan', key: 'b', user: way },
    ]);
    expect(JSON.stringify(calls)).not.toContain('secret');
  },
);
