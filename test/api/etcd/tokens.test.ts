import { expect, test } from 'vitest';
import { RENEW_EVERY_MS, Tokens, tokenFor } from '../../../src/api/etcd/tokens.ts';

test('a token in use has its login renewed, and not on every call', () => {
  let nowMs = 0;
  const calls = [];
  const caller = { call: async (request, _options, token) => calls.push([request, token]) };
  const tokens = new Tokens(caller, { monotonicMs: () => nowMs });
  const call = { header: (name) => (name === 'token' ? tokenFor('secret', '42') : undefined) };
  const renewal = [{ type: 'renewLease', lease: '42' }, 'secret'];

  expect([tokens.use(call), tokens.use(call)]).toEqual(['secret', 'secret']);
  expect(calls).toEqual([renewal]);
  nowMs += RENEW_EVERY_MS;
  tokens.use(call);
  expect(calls).toEqual([renewal, renewal]);
});
