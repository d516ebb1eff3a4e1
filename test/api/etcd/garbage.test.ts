import { expect, test } from 'vitest';
import { ETCD_JSON_METHODS } from '../../../src/protocol/generated/etcd_json.ts';
import { frame } from '../../../src/rpc/grpc/framing.ts';
import { STATUS } from '../../../src/rpc/grpc/status.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';
import { openCall, sessionTo, startNode } from './support.ts';

const MINUS_ONE = [...Array(9).fill(0xff), 1];
const LARGEST = [...Array(8).fill(0xff), 0x7f];
/** These may wait for ever, or take a password's time. */
const SLOW = /Lock$|Campaign|Observe|Snapshot|UserAdd|Password/;

/** Fields that are well formed, but of any number and with extreme values. Now and then, noise. */
function randomMessage(dice, depth = 0) {
  return Array.from({ length: dice.integer(0, 4) }).flatMap(() => {
    const tag = dice.integer(1, 8) * 8;
    if (dice.chance(0.03)) return [dice.integer(0, 255)];
    if (dice.chance(0.5)) return [tag, ...dice.pick([[0], [1], [2], [9], MINUS_ONE, LARGEST])];
    const inner = (
      depth < 3 && dice.chance(0.5) ? randomMessage(dice, depth + 1) : [dice.pick([0, 97, 255])]
    ).slice(0, 127);
    return [tag + 2, inner.length, ...inner];
  });
}

test('no request of any shape causes an internal error or stops the node', async () => {
  const { address, engine, kv } = await startNode();
  const session = sessionTo(`http://${address}`);
  /** Gives the status. A stream that replies counts as a success. */
  const send = (path, bytes) =>
    new Promise((resolve) => {
      const stream = openCall(session, path);
      const look = (headers) => 'grpc-status' in headers && resolve(Number(headers['grpc-status']));
      stream.on('response', look).on('trailers', look);
      stream.once('data', () => resolve(STATUS.OK));
      stream.write(frame(Buffer.from(bytes)));
      // A watch stream passes over what it does not know, so it is asked for its progress too.
      stream.end(path.endsWith('Watch') ? frame(Buffer.of(26, 0)) : undefined);
    });

  const dice = new Dice(1);
  for (const { path } of ETCD_JSON_METHODS.filter(({ path }) => !SLOW.test(path))) {
    const messages = Array.from({ length: 40 }, () => randomMessage(dice));
    const statuses = await Promise.all(messages.map((bytes) => send(path, bytes)));
    expect(statuses, path).not.toContain(STATUS.INTERNAL);
  }
  await kv.put('still', 'serving');
  expect(engine.isStopped).toBe(false);
});
