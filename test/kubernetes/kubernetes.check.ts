// An API server takes a while to start, so each test is one long story.
import { describe, test } from 'vitest';
import { scratchAuthority } from '../support/certificates.ts';
import { apiServer } from './api-server.ts';
import * as checks from './objects.ts';
import { fill, rollingRestart, settle } from './operations.ts';
import { startNodes, startRealEtcd } from './stores.ts';

/** By default events last for an hour, and the store is compacted every five minutes. */
const HASTY = { 'event-ttl': '3s', 'etcd-compaction-interval': '5s' };

async function step(name, work) {
  const startMs = performance.now();
  const result = await work();
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1).padStart(6);
  console.log(`${seconds} s  ${name}${typeof result === 'string' ? `: ${result}` : ''}`);
  return result;
}

async function startEmpty(api, authority) {
  const store = await step('start three nodes', () => startNodes(authority));
  await step('start the API server', () => api.start({ ...store.flags, ...HASTY }));
  await checks.defineWidgets(api);
  return store;
}

async function moveFromEtcd(api, authority) {
  const etcd = await startRealEtcd();
  await step('start the API server on etcd', () => api.start(etcd.flags));
  await checks.defineWidgets(api);
  const carryOn = await settle(api);
  await api.stop();
  const snapshot = await etcd.saveAndStop();
  const store = await step('import into three nodes', () => startNodes(authority, snapshot));
  await step('start the API server on those', () => api.start({ ...store.flags, ...HASTY }));
  await step('carry on with the objects from etcd', carryOn);
  return store;
}

async function story(begin, size) {
  const authority = await scratchAuthority();
  const api = await apiServer(authority);
  const store = await begin(api, authority);
  console.log(`Kubernetes ${(await api.get('/version')).gitVersion}`);
  const [expired, compacted] = [await checks.eventsExpire(api), await checks.compaction(api)];
  await step('objects', () => checks.objects(api));
  await step('custom resources', () => checks.customResources(api));
  await step('conflicts', () => checks.conflicts(api));
  await step('paged lists', () => checks.pagedLists(api));
  await step('watches', () => checks.watches(api));
  await step('consistent lists from the cache', () => checks.consistentLists(api));
  await step('events expire', expired);
  await step('a rolling restart of the store', () => rollingRestart(api, store));
  await step('compaction', compacted);
  const name = `${size.count} ConfigMaps of ${size.bytes / 1000} kB`;
  const listAll = await step(`create ${name}`, () => fill(api, size));
  await api.stop();
  await step('restart the API server', () => api.start(store.flags));
  await step('list them all', listAll);
}

// Each size comes to more than 64 MiB, which the API server reads in one Range.
describe('short form', () => {
  test('moved from etcd', () => story(moveFromEtcd, { count: 80, bytes: 900_000 }));
});

describe('full form', () => {
  test('from an empty store', () => story(startEmpty, { count: 1000, bytes: 90_000 }));
  test('moved from etcd', () => story(moveFromEtcd, { count: 10_000, bytes: 7000 }));
});
