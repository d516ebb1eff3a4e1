// Once every endpoint that a client was given has been replaced, it has only the members that it has learned of.
import { expect, test } from 'vitest';
import { story } from '../kv/story.ts';

test.each([
  ['reads from the leader', 'leader', () => {}],
  ['reads from any node', 'any', () => {}],
  ['is refreshed', 'leader', (kv) => kv.refresh()],
])(
  'a client that %s keeps the members that a lagging node has not heard of',
  (_, readFrom, meanwhile) =>
    story({}, async ({ cluster, remote, sleep, until }) => {
      const kv = remote({ readFrom });
      const join = async (role) => {
        const id = await cluster.join(role);
        await until(async () => (await kv.cluster.members()).some((each) => each.id === id));
        return id;
      };
      const laggard = await join('replica');
      await sleep(1000);
      cluster.network.intercept(({ to }) => (to === laggard ? 'drop' : undefined));
      const successors = [await join('voter'), await join('voter'), await join('voter')];
      await sleep(1000);
      for (const founder of [1, 2, 3]) await kv.cluster.remove(founder);
      await kv.put('k', 'before');

      for (const id of successors) cluster.crash(id);
      await until(async () => (await kv.cluster.status()).id === laggard);
      await meanwhile(kv);
      for (const id of successors) await cluster.restart(id);
      await kv.put('k', 'after');
      expect((await kv.get('k')).text()).toBe('after');
    }),
);

test('a client learns of the addresses that members move to while their leader stays', () =>
  story({}, async ({ cluster, remote, followers, sleep }) => {
    const [kv, { leader }] = [remote(), cluster];
    await kv.put('k', 'before');
    for (const id of followers()) {
      cluster.machine(id).clientAddress = `moved-${id}:2379`;
      await cluster.restart(id);
      await sleep(2000);
    }
    expect(cluster.leader).toBe(leader);

    cluster.crash(leader);
    await kv.put('k', 'after');
    expect((await kv.get('k')).text()).toBe('after');
  }));
