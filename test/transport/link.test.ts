import { expect, test } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { stalledLink } from '../support/stalled-pipe.ts';

const heartbeat = { type: 'heartbeat', term: 2 };

test('messages wait until the peer has said who it is', () => {
  const { greet, link, pipe } = stalledLink();
  link.send(0, heartbeat);
  expect(pipe.read()).toEqual(['hello']);
  greet();
  expect(pipe.read()).toEqual(['heartbeat']);
});

test('a peer that is refused gets nothing but the hello', () => {
  const { greet, link, pipe } = stalledLink(() => {
    throw new KeelsonError('UNSUPPORTED_VERSION', 'Too old');
  });
  pipe.isFull = false;
  link.send(0, heartbeat);
  greet();
  expect(pipe.read()).toEqual(['hello']);
});
