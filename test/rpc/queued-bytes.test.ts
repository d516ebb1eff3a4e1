// What waits for a reader that has stopped reading is bounded in bytes, not only in number.
import { expect, test } from 'vitest';
import { CallStream } from '../../src/api/native/call-stream.ts';
import { codeOfNumber } from '../../src/base/errors.ts';
import { ClientBatch, ServerBatch } from '../../src/protocol/generated/keelson.ts';
import { encode } from '../../src/protocol/protobuf/protobuf.ts';
import { platform, stalledLink, stalledPipe } from '../support/stalled-pipe.ts';

const MIB = 1024 * 1024;

/** Weighs this much and is encoded as nothing, so that the tests need not move gigabytes. */
function heavy(bytes) {
  let isWeighed = false;
  return {
    get length() {
      const length = isWeighed ? 0 : bytes;
      isWeighed = true;
      return length;
    },
  };
}

test('a link drops what carries data once 512 MiB wait, and takes it again when they have left', () => {
  const { greet, link, pipe } = stalledLink();
  greet();
  const answer = (number) => link.send(1, { type: 'relayReply', number, data: heavy(200 * MIB) });
  for (const number of [1, 2, 3, 4]) answer(number);
  link.send(1, { type: 'forwardRefused', run: 1, sequence: 1 });
  expect(pipe.read()).toEqual(['hello', 1, 2, 3, 'forwardRefused']);
  answer(5);
  expect(pipe.read()).toEqual([5]);
});

test("a client's stream has calls sent again, rather than hold their answers without bound", () => {
  const pipe = stalledPipe(ServerBatch, ({ type, code }) =>
    type === 'failure' ? codeOfNumber(code) : type,
  );
  const service = {
    appliedIndex: 1,
    onViewChange: () => () => {},
    handle({ type, wantsPrevious }, _, reply) {
      const entry = { key: '', value: heavy(200 * MIB) };
      reply.resolve({ type, found: [entry], previous: wantsPrevious ? entry : undefined });
    },
  };
  new CallStream(pipe, service, platform);
  const call = (request, times) => {
    const items = Array(times).fill({ type: 'call', number: 1, request });
    pipe.listener.message(encode(ClientBatch, { items }));
  };
  call({ type: 'get' }, 3);
  call({ type: 'put', wantsPrevious: true }, 5);
  call({ type: 'put' }, 1);
  expect(pipe.read()).toEqual([
    ...['answer', 'answer', 'LEADER_CHANGED'],
    ...['answer', 'answer', 'answer', 'answer', 'OUTCOME_UNKNOWN'],
    'answer',
  ]);
  call({ type: 'get' }, 1);
  expect(pipe.read()).toEqual(['answer']);
});
