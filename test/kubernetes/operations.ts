// The checks of what an operator does to a running cluster.
import { createHash, randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import {
  createEvent,
  inParallel,
  KINDS,
  labelled,
  namespace,
  stampOf,
  toldBy,
  upTo,
  versionOf,
  WIDGETS,
  widget,
} from './objects.ts';

/** Clients write and read all the while. No call fails, and no watch misses a change or ends. */
export async function rollingRestart(api, store) {
  const pathOf = await namespace(api, 'restart');
  const [failures, kinds] = [[], []];
  let [isOver, rounds] = [false, 0];
  for (const path of KINDS.map(pathOf))
    kinds.push({ path, written: [], watch: await api.watch(path, versionOf(await api.get(path))) });

  const round = async ({ path, written }, name) => {
    written.push(stampOf(await api.create(path, name)));
    const patched = stampOf(await api.call('PATCH', `${path}/${name}`, labelled(1)));
    written.push(patched);
    expect(stampOf(await api.get(`${path}/${name}`))).toBe(patched);
    expect((await api.get(path)).items.map(stampOf)).toContain(patched);
    await api.call('DELETE', `${path}/${name}`);
  };
  const clients = [...kinds, ...kinds].map(async (kind, client) => {
    for (let turn = 0; !isOver; turn++, rounds++)
      await round(kind, `n${client}-${turn}`).catch(({ message }) => failures.push(message));
  });
  try {
    for (const node of store.nodes) {
      await store.restart(node);
      const wanted = rounds + 20;
      await expect.poll(() => rounds).toBeGreaterThan(wanted);
    }
  } finally {
    isOver = true;
    await Promise.all(clients);
  }
  expect(failures).toEqual([]);
  for (const { written, watch } of kinds) {
    await expect.poll(() => watch.events.length).toBeGreaterThanOrEqual(1.5 * written.length);
    const kept = watch.events.filter(({ type }) => type !== 'DELETED');
    const inOrder = written.toSorted((a, b) => a.split('@')[1] - b.split('@')[1]);
    expect(kept.map(({ type, object }) => (object ? stampOf(object) : type))).toEqual(inOrder);
    watch.close();
  }
  return `${5 * rounds} calls`;
}

const digestOf = (text) => createHash('sha1').update(text).digest('hex');

/** Gives the check that they are all there, which an API server that has just started fills its cache for. */
export async function fill(api, { count, bytes }) {
  const path = (await namespace(api, 'large'))('configmaps');
  const digests = [];
  await inParallel(count, async (at) => {
    const text = randomBytes(0.75 * bytes).toString('base64');
    digests[at] = digestOf(text);
    await api.create(path, `n${100_000 + at}`, { data: { text } });
  });
  return async () => {
    // Only the cache answers this, and it says 429 until it has read them all.
    const none = `${path}?resourceVersion=0&labelSelector=absent`;
    await expect.poll(() => api.attempt('GET', none)).toMatchObject({ items: [] });
    const found = [];
    for await (const { items } of api.pages(path, Math.ceil(count / 10)))
      found.push(...items.map(({ data }) => digestOf(data.text)));
    expect(found).toEqual(digests);
  };
}

/** Leaves objects in etcd. Gives the check that clients carry on with them after the move. */
export async function settle(api) {
  const pathOf = await namespace(api, 'moved');
  for (const path of KINDS.map(pathOf)) {
    for (const at of upTo(5)) await api.create(path, `n${at}`, { data: { at: btoa(at) } });
    await api.call('PATCH', `${path}/n0`, labelled(0));
    await api.call('DELETE', `${path}/n1`);
  }
  await api.call('POST', WIDGETS, widget('moved', { size: 3 }));
  const paths = [...KINDS.map(pathOf), WIDGETS, await createEvent(api, 'moved-events')];
  const before = await Promise.all(paths.map(api.get));
  return async () => {
    for (const [at, path] of paths.entries())
      await expect.poll(async () => (await api.get(path)).items).toEqual(before[at].items);
    const [path, list] = [pathOf('secrets'), before[1]];
    const watch = await api.watch(path, versionOf(list));
    const changed = { ...list.items[0], data: {} };
    await api.call('PUT', `${path}/n0`, changed);
    expect(await api.attempt('PUT', `${path}/n0`, changed)).toMatchObject({ code: 409 });
    await expect.poll(() => toldBy(watch)).toEqual(['MODIFIED n0']);
    watch.close();
  };
}
