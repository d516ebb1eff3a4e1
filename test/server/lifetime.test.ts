// A node can fail while it is still starting, and its start goes on opening things for a moment.
import { expect, test } from 'vitest';
import { silentLogger } from '../../src/platform/logger.ts';
import { Lifetime } from '../../src/server/lifetime.ts';

function tracked() {
  const [lifetime, closed] = [new Lifetime(silentLogger), []];
  const open = (name) => lifetime.own({ close: async () => void closed.push(name) });
  return { lifetime, closed, open };
}

test('what is opened while a lifetime ends is closed before what it may rely on', async () => {
  const { lifetime, closed, open } = tracked();
  open('log');
  open('node');
  const ending = lifetime.end();
  open('groups');
  await ending;
  expect(closed).toEqual(['node', 'groups', 'log']);
});

test('what is opened after its end is closed too', async () => {
  const { lifetime, closed, open } = tracked();
  await lifetime.end();
  open('port');
  await lifetime.end();
  expect(closed).toEqual(['port']);
});
