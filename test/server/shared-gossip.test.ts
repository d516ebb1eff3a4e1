import { expect, test } from 'vitest';
// A worker thread runs the built files.
import { Engine } from '../../dist/index.js';
import { Topic } from '../../src/base/topic.ts';
import { NewsSender } from '../../src/engine/worker/gossip-news.ts';
import { silentLogger } from '../../src/platform/logger.ts';

const ANY = '127.0.0.1:0';

/** Takes the hook of a test, since they wait for rounds of gossip side by side. */
const starter = (onTestFinished) => async (gossip, options) => {
  const engine = await Engine.start({
    storage: 'memory',
    listenPeer: ANY,
    gossip: { listen: ANY, ...gossip },
    ...options,
  });
  onTestFinished(() => engine.stop());
  return engine;
};

test.concurrent.for(['main', 'worker'])(
  "an application shares its engine's member, on the %s thread",
  async (thread, { expect, onTestFinished }) => {
    const start = starter(onTestFinished);
    const heard = [];
    const hear = (data, { from }) => heard.push([Buffer.from(data).toString(), from]);
    const first = await start(
      { meta: { zone: 'east' }, hooks: { onMessage: hear, onBroadcast: hear } },
      { thread },
    );
    const { gossip } = first;
    const events = gossip.watch();
    const second = await start({ seeds: [gossip.address] });
    const other = second.gossip;
    expect((await events.next()).value).toMatchObject({ type: 'join', member: { id: other.id } });
    expect(gossip.members('alive')).toHaveLength(2);

    const ofNode = { node: '1', cluster: expect.any(String), peer: first.peerAddress };
    expect(other.member(gossip.id).meta).toEqual({ ...ofNode, zone: 'east' });
    await other.sendReliable(gossip.id, 'one');
    await Promise.all([gossip.setMeta({ load: 'low' }), other.broadcast('two')]);
    expect(gossip.member(gossip.id).meta).toEqual({ ...ofNode, load: 'low' });
    await expect.poll(() => other.member(gossip.id).meta).toEqual({ ...ofNode, load: 'low' });
    await expect(gossip.setMeta({ peer: 'a:1' })).rejects.toThrow(
      'peer of the gossip metadata is reserved for the node itself',
    );
    await expect(gossip.setMeta({ a: 'x'.repeat(480) })).rejects.toThrow(
      "with the node's own fields",
    );

    expect((await gossip.ping(other.address)).id).toBe(other.id);
    await expect(gossip.send(other.id, () => {})).rejects.toMatchObject({
      code: 'INVALID_REQUEST',
    });
    await expect
      .poll(() => heard)
      .toEqual([
        ['one', other.id],
        ['two', other.id],
      ]);
    expect((await gossip.statistics()).packetsReceived).toBeGreaterThan(0);

    await first.stop();
    let last;
    for await (last of events);
    expect(last).toMatchObject({ type: 'leave', member: { id: gossip.id } });
    await expect(gossip.broadcast('late')).rejects.toMatchObject({ code: 'CLOSED' });
  },
);

test('options that cannot work are refused at the start, and an engine without gossip has no member', async ({
  onTestFinished,
}) => {
  const start = starter(onTestFinished);
  await expect(start({ meta: { node: '7' } })).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
  const hooks = { localState: () => '' };
  await expect(start({ hooks }, { thread: 'worker' })).rejects.toThrow(
    'gossip.hooks.localState holds a function',
  );
  expect((await start({}, { gossip: undefined })).gossip).toBeUndefined();
});

test('a worker holds a bounded backlog for a blocked host, and then tells it how things stand', () => {
  const [sent, warnings, events] = [[], [], new Topic()];
  const logger = { ...silentLogger, warn: (_, message) => warnings.push(message) };
  const sender = new NewsSender(['onMessage'], logger, (news) => sent.push(news));
  let records = [];
  sender.follow({ events, records: () => records });
  for (let count = 0; count < 40; count++) sender.hooks.onMessage(new Uint8Array(2 ** 20), {});
  records = [{ id: 'late' }];
  events.publish({ type: 'join' });
  expect(sent).toHaveLength(1);

  sender.read();
  expect(sent[1]).toMatchObject({ records, events: [{ type: 'join' }], hookCalls: { length: 32 } });
  expect(warnings).toEqual([expect.stringContaining('misses gossip')]);
});
