import { Client, credentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { ETCD_JSON_METHODS } from '../../../src/protocol/generated/etcd_json.ts';
import { STATUS } from '../../../src/rpc/grpc/status.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';
import { untilTestEnds } from '../../support/scratch.ts';
import { startNode } from './support.ts';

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
  const client = untilTestEnds(
    new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }),
  );
  const same = (bytes) => bytes;
  const send = (path, bytes) =>
    new Promise((resolve) => {
      const stream = client.makeBidiStreamRequest(path, same, same);
      stream
        .on('data', () => resolve(stream.cancel()))
        .on('error', () => {})
        .on('status', resolve);
      stream.write(Buffer.from(bytes));
      // A watch stream passes over what it does not know, so it is asked for its progress too.
      if (path.endsWith('Watch')) stream.write(Buffer.from([26, 0]));
      stream.end();
    });

  const dice = new Dice(1);
  for (const { path } of ETCD_JSON_METHODS.filter(({ path }) => !SLOW.test(path))) {
    const messages = Array.from({ length: 40 }, () => randomMessage(dice));
    const statuses = await Promise.all(messages.map((bytes) => send(path, bytes)));
    expect(
      statuses.filter((each) => each?.code === STATUS.INTERNAL),
      path,
    ).toEqual([]);
  }
  await kv.put('still', 'serving');
  expect(engine.isStopped).toBe(false);
});
