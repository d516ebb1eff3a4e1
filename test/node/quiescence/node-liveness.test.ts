import { expect, test } from 'vitest';
import { DEFAULT_GROUP_OPTIONS } from '../../../src/node/options.ts';
import { NodeLiveness } from '../../../src/node/quiescence/node-liveness.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';

test('a peer that restarts between two beats is noticed, though it never fell silent', () => {
  let nowMs = 0;
  const platform = { clock: { monotonicMs: () => nowMs }, random: new Dice(1).random };
  const start = (changed) => new NodeLiveness(platform, DEFAULT_GROUP_OPTIONS, changed);
  const news = [];
  const observer = start((id) => news.push(id));
  const beat = (peer) => {
    nowMs += DEFAULT_GROUP_OPTIONS.heartbeatMs;
    peer.tick((run) => observer.receive(2, { run }));
  };
  const peer = start();
  beat(peer);
  beat(peer);
  expect(news).toEqual([2]);
  beat(start());
  expect(news).toEqual([2, 2]);
});
