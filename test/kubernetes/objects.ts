// The checks of what the API server promises its own clients. Each has a namespace to itself.
import { expect } from 'vitest';

/** The first are read from the API server's cache, and the second from the store. */
export const KINDS = ['configmaps', 'secrets'];
export const WIDGETS = '/apis/check.example/v1/widgets';

export const upTo = (count) => Array.from({ length: count }, (_, at) => at);
export const versionOf = ({ metadata }) => metadata.resourceVersion;
export const stampOf = (object) => `${object.metadata.name}@${versionOf(object)}`;
export const toldBy = ({ events }) =>
  events.map(({ type, object }) => `${type} ${object?.metadata.name ?? object?.code}`);
export const labelled = (value) => ({ metadata: { labels: { value: String(value) } } });

/** Gives the path of each kind in it. */
export async function namespace(api, name) {
  await api.create('/api/v1/namespaces', name);
  return (kind) => `/api/v1/namespaces/${name}/${kind}`;
}

/** Calls `work` with each number below `count`, eight at a time. */
export async function inParallel(count, work) {
  let next = 0;
  await Promise.all(
    upTo(8).map(async () => {
      while (next < count) await work(next++);
    }),
  );
}

export async function objects(api) {
  const pathOf = await namespace(api, 'objects');
  const kinds = {
    configmaps: { data: { colour: 'red' } },
    secrets: { data: { password: btoa('secret') } },
    services: { spec: { ports: [{ port: 80 }] } },
  };
  for (const [kind, fields] of Object.entries(kinds)) {
    const one = `${pathOf(kind)}/one`;
    const created = await api.create(pathOf(kind), 'one', fields);
    expect(await api.get(one)).toEqual(created);
    const patched = await api.call('PATCH', one, labelled(1));
    expect((await api.get(pathOf(kind))).items.map(stampOf)).toEqual([stampOf(patched)]);
    await api.call('DELETE', one);
    expect(await api.attempt('GET', one)).toMatchObject({ code: 404 });
  }
}

export async function defineWidgets(api) {
  const schema = {
    openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true },
  };
  await api.create(
    '/apis/apiextensions.k8s.io/v1/customresourcedefinitions',
    'widgets.check.example',
    {
      spec: {
        group: 'check.example',
        scope: 'Cluster',
        names: { plural: 'widgets', kind: 'Widget' },
        versions: [{ name: 'v1', served: true, storage: true, schema }],
      },
    },
  );
  await expect.poll(() => api.get(WIDGETS)).toMatchObject({ items: [] });
}

export const widget = (name, spec) => ({
  apiVersion: 'check.example/v1',
  kind: 'Widget',
  metadata: { name },
  spec,
});

export async function customResources(api) {
  const watch = await api.watch(WIDGETS, versionOf(await api.get(WIDGETS)));
  await api.call('POST', WIDGETS, widget('large', { text: 'x'.repeat(1_400_000) }));
  expect((await api.get(`${WIDGETS}/large`)).spec.text).toHaveLength(1_400_000);
  const tooLarge = widget('too-large', { text: 'x'.repeat(1_700_000) });
  expect((await api.attempt('POST', WIDGETS, tooLarge)).message).toContain('request is too large');
  await api.call('DELETE', `${WIDGETS}/large`);
  await expect.poll(() => toldBy(watch)).toEqual(['ADDED large', 'DELETED large']);
  watch.close();
}

export async function conflicts(api) {
  const path = (await namespace(api, 'conflicts'))('configmaps');
  const first = await api.create(path, 'counter', { data: { count: '0' } });
  const again = await api.attempt('POST', path, { metadata: { name: 'counter' } });
  expect(again).toMatchObject({ code: 409, reason: 'AlreadyExists' });
  await inParallel(24, async function increment() {
    const found = await api.get(`${path}/counter`);
    const data = { count: String(Number(found.data.count) + 1) };
    const { code } = await api.attempt('PUT', `${path}/counter`, { ...found, data });
    expect([undefined, 409]).toContain(code);
    if (code) await increment();
  });
  expect(await api.attempt('PUT', `${path}/counter`, first)).toMatchObject({ reason: 'Conflict' });
  expect((await api.get(`${path}/counter`)).data.count).toBe('24');
}

/** Between two pages, objects that are yet to be listed are changed, deleted and added. */
export async function pagedLists(api) {
  const pathOf = await namespace(api, 'pages');
  for (const path of KINDS.map(pathOf)) {
    const created = [];
    await inParallel(60, async (at) => {
      created[at] = stampOf(await api.create(path, `n${100 + at}`));
    });
    const [listed, remaining] = [[], []];
    for await (const { items, metadata } of api.pages(path, 10)) {
      listed.push(...items.map(stampOf));
      const turn = remaining.push(metadata.remainingItemCount);
      await api.call('DELETE', `${path}/n${160 - turn}`);
      await api.call('PATCH', `${path}/n${150 - turn}`, labelled(turn));
      await api.create(path, `z${turn}`);
    }
    expect(listed).toEqual(created);
    expect(remaining).toEqual([50, 40, 30, 20, 10, undefined]);
  }
}

export async function watches(api) {
  const pathOf = await namespace(api, 'watches');
  for (const path of KINDS.map(pathOf)) {
    const start = versionOf(await api.get(path));
    const live = await api.watch(path, start);
    await api.create(path, 'one');
    await api.call('PATCH', `${path}/one`, labelled(1));
    await api.call('DELETE', `${path}/one`);
    for (const watch of [live, await api.watch(path, start)]) {
      await expect.poll(() => toldBy(watch)).toEqual(['ADDED one', 'MODIFIED one', 'DELETED one']);
      expect(watch.events[2].object).toMatchObject(labelled(1));
      watch.close();
    }
  }
}

/** The cache of a quiet kind can serve a consistent list only once a progress notice has come. */
export async function consistentLists(api) {
  const pathOf = await namespace(api, 'progress');
  const served = async () => {
    const line =
      /^apiserver_watch_cache_consistent_read_total\{fallback="false",.*resource="podtemplates",success="true"\} (\d+)/m;
    return Number(line.exec(await api.metrics())?.[1] ?? 0);
  };
  const before = await served();
  for (const at of upTo(5)) {
    const written = Number(versionOf(await api.create(pathOf('secrets'), `n${at}`)));
    expect(Number(versionOf(await api.get(pathOf('podtemplates'))))).toBeGreaterThanOrEqual(
      written,
    );
  }
  expect(await served()).toBe(before + 5);
}

/** Gives its path. */
export async function createEvent(api, space) {
  const path = (await namespace(api, space))('events');
  await api.create(path, 'one', { involvedObject: { kind: 'Pod', namespace: space, name: 'pod' } });
  return path;
}

/** Gives the rest of the check, for when the API server's `--event-ttl` may have passed. */
export async function eventsExpire(api) {
  const watch = await api.watch('/api/v1/events', versionOf(await api.get('/api/v1/events')));
  const path = await createEvent(api, 'events');
  return async () => {
    const told = () => toldBy(watch).filter((each) => each.endsWith(' one'));
    await expect.poll(told).toEqual(['ADDED one', 'DELETED one']);
    watch.close();
    expect(await api.attempt('GET', `${path}/one`)).toMatchObject({ code: 404 });
  };
}

/** Gives the rest of the check, for when the API server may have compacted the store. */
export async function compaction(api) {
  const path = (await namespace(api, 'compaction'))('secrets');
  for (const name of ['a', 'b']) await api.create(path, name);
  const first = await api.get(`${path}?limit=1`);
  const second = () => api.attempt('GET', `${path}?limit=1&continue=${first.metadata.continue}`);
  for (const name of ['c', 'd']) await api.create(path, name);
  expect((await second()).items).toMatchObject([{ metadata: { name: 'b' } }]);
  return async () => {
    await expect.poll(second).toMatchObject({ code: 410, reason: 'Expired' });
    const watch = await api.watch(path, versionOf(first));
    await expect.poll(() => toldBy(watch)[0]).toBe('ERROR 410');
    expect((await api.get(path)).items).toHaveLength(4);
  };
}
