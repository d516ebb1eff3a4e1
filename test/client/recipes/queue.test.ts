import { expect, test } from 'vitest';
import { outage, simulated, tracked } from '../../support/outages.ts';
import { failureOf } from '../ways.ts';

const numbers = (count) => Array.from({ length: count }, (_, at) => String(at));
const pushAll = (cluster, kv, texts) =>
  cluster.run(Promise.all(texts.map((text) => kv.queue('q').push(text))));

async function callsOf(cluster, clients) {
  const statuses = await cluster.run(Promise.all(clients.map((kv) => kv.cluster.status())));
  const isCounted = ({ operation }) => operation !== 'renewLease' && operation !== 'status';
  return statuses
    .flatMap(({ calls }) => calls.filter(isCounted))
    .reduce((sum, { count }) => sum + count, 0);
}

test('jobs come in order, however many are in progress, and one that is retried comes first', async () => {
  const [cluster, producer, kv] = await simulated();
  await pushAll(cluster, producer, numbers(20));
  // With their marks, these are more keys than the first page holds.
  const jobs = [];
  for (const _ of numbers(19)) jobs.push(await cluster.run(kv.queue('q').take()));
  expect(jobs.map((job) => job.text())).toEqual(numbers(19));

  await cluster.run(
    Promise.all([jobs[17][Symbol.asyncDispose](), jobs[3].retry({ delayMs: 1000 })]),
  );
  expect(await cluster.run(Promise.all([jobs[17].done(), jobs[0].done(), jobs[0].done()]))).toEqual(
    [false, true, true],
  );
  await cluster.run(jobs[0].retry());
  const later = [];
  for (const _ of numbers(3)) later.push((await cluster.run(kv.queue('q').take())).text());
  expect(later).toEqual(['17', '19', '3']);
  expect(await cluster.run(failureOf(kv.queue('q').take({ timeoutMs: 2000 })))).toBe('ABORTED');
});

test('a job goes to another when its taker is cut off, whose late done then does nothing', async () => {
  const [cluster, first, second] = await simulated();
  await pushAll(cluster, first, ['only']);
  const lost = await cluster.run(second.queue('q').take());
  await cluster.tick(100);
  cluster.partition([2]);
  const [again, wasTold] = await cluster.run(
    first
      .queue('q')
      .take()
      .then((job) => [job, lost.signal.aborted]),
  );
  cluster.heal();
  expect([again.id, wasTold, await cluster.run(lost.done())]).toEqual([lost.id, true, false]);
  const holds = async ({ fence }) => (await cluster.run(first.txn({ if: [fence] }))).succeeded;
  expect([await holds(lost), await holds(again), await cluster.run(again.done())]).toEqual([
    false,
    true,
    true,
  ]);
});

test('idle takers do not poll, and a push wakes only one of them', async () => {
  const [cluster, ...clients] = await simulated();
  const takers = numbers(60).map((at) => tracked(clients[at % 3].queue('q').take()));
  await cluster.tick(500);
  const before = await callsOf(cluster, clients);
  await cluster.tick(3000);
  expect(await callsOf(cluster, clients)).toBe(before);
  await pushAll(cluster, clients[0], ['one']);
  await cluster.tick(500);
  expect(takers.filter(({ isSettled }) => isSettled).length).toBe(1);
  expect((await callsOf(cluster, clients)) - before).toBeLessThan(15);
});

test('a taker waits through an outage, in which a push fails as not having happened', async () => {
  const [cluster, producer, kv] = await simulated();
  const taking = kv.queue('q').take();
  await cluster.tick(100);
  cluster.partition([1], [2], [3]);
  const refused = failureOf(producer.queue('q').push('refused'));
  await outage(cluster);
  expect(await refused).toBe('CLUSTER_UNAVAILABLE');
  await pushAll(cluster, producer, ['after']);
  expect((await cluster.run(taking)).text()).toBe('after');
});

test('no job is lost or held when a take ends, at whatever moment', async () => {
  const [cluster, producer, kv] = await simulated();
  await pushAll(cluster, producer, ['only']);
  for (let timeoutMs = 1; timeoutMs < 30; timeoutMs++) {
    const job = await cluster.run(
      kv
        .queue('q')
        .take({ timeoutMs })
        .catch(({ code }) => code),
    );
    if (job !== 'ABORTED') await cluster.run(job.retry());
    const again = await cluster.run(producer.queue('q').take({ timeoutMs: 300 }));
    expect(again.text()).toBe('only');
    await cluster.run(again.retry());
  }
});

test('a push writes over no job when the counter has been deleted', async () => {
  const [cluster, kv] = await simulated();
  await pushAll(cluster, kv, ['a', 'b']);
  const [counter] = await cluster.run(kv.scan({ prefix: 'q/' }).toArray());
  expect(counter.key).toBe('q/{queue-3623}/count');
  await cluster.run(kv.delete(counter.key));
  expect(await pushAll(cluster, kv, ['c'])).toMatchObject([{ id: 3 }]);
});
