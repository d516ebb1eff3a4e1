import { expect, onTestFinished, test } from 'vitest';
import { describeFailure } from '../../src/testing/simulator/report.ts';
import { runSeed } from '../../src/testing/simulator/simulation.ts';
import { HOST_SEEDS, subjectOfSeed } from '../../src/testing/simulator/subjects/seeds.ts';
import { SHARDED_SEED_STEP } from '../../src/testing/simulator/subjects/sharded-subject.ts';
import { storeSubject } from '../../src/testing/simulator/subjects/store-subject.ts';

test.each([1, 2, 3, SHARDED_SEED_STEP, HOST_SEEDS.first])(
  'seed %i passes, and gives the same trace twice',
  async (seed) => {
    const first = await runSeed(subjectOfSeed(seed), seed, { tracesMessages: true });
    const second = await runSeed(subjectOfSeed(seed), seed, { tracesMessages: true });
    expect(first.violation && describeFailure(first)).toBeUndefined();
    expect(first.trace.paths.get('call succeeded')).toBeGreaterThan(0);
    expect(second.trace.lines).toEqual(first.trace.lines);
  },
);

test('printing messages does not change a run, and another seed does', async () => {
  const digestOf = async (...given) => (await runSeed(storeSubject, ...given)).trace.digest;
  const digest = await digestOf(6);
  expect(await digestOf(6, { tracesMessages: true })).toBe(digest);
  expect(await digestOf(7)).not.toBe(digest);
});

test('a workload that finds its invariant broken fails the seed, with a readable trace', async () => {
  const doubting = {
    name: 'doubting',
    begin: () => ({
      step: (client) => client.put('key', 'value'),
      verify: async (client) => expect(await client.get('key')).toBeUndefined(),
    }),
  };
  const report = describeFailure(await runSeed({ ...storeSubject, workloads: [doubting] }, 1));
  expect(report).toMatch(/ ms {2}\d leads term \d+/);
  expect(report).toMatch(/Seed 1 broke .* to be undefined/);
});

test('a rejection that finds its handler late fails the seed', async () => {
  const listeners = process.listeners('unhandledRejection');
  process.removeAllListeners('unhandledRejection').on('rejectionHandled', () => {});
  onTestFinished(() => {
    process.removeAllListeners('rejectionHandled');
    for (const listener of listeners) process.on('unhandledRejection', listener);
  });
  const tardy = {
    name: 'tardy',
    begin: ({ sleep }) => ({
      async step() {},
      async verify() {
        const failing = Promise.reject(new Error('Nobody listens yet'));
        await sleep(10);
        await sleep(10);
        await failing.catch(() => {});
      },
    }),
  };
  const { violation } = await runSeed({ ...storeSubject, workloads: [tardy] }, 1);
  expect(violation.message).toContain('Nobody listens yet');
});

test('a cluster that does not come back fails the seed', async () => {
  const stuck = { ...storeSubject, probe: () => new Promise(() => {}) };
  expect((await runSeed(stuck, 1)).violation.rule).toBe('progress once healed');
});
