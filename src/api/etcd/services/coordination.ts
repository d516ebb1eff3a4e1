import { NO_BYTES } from '../../../base/byte-string.ts';
import { ElectionService } from '../../../protocol/generated/etcd_election.ts';
import { LockService } from '../../../protocol/generated/etcd_lock.ts';
import { etcdError } from '../errors.ts';
import { fromDeleteRange } from '../key-requests.ts';
import { LockQueue } from '../lock-queue.ts';
import type { Methods } from '../methods.ts';
import type { StoreAdapter } from '../store-adapter.ts';

export function serveLocks(methods: Methods, adapter: StoreAdapter): void {
  methods.answer(LockService.Lock, async ({ name, lease }, call) => {
    const { leader, revision } = await new LockQueue(adapter, call, name).win(lease, NO_BYTES);
    return { header: adapter.header(revision), key: leader.key };
  });
  methods.translate(
    LockService.Unlock,
    ({ key }) => fromDeleteRange({ key, rangeEnd: NO_BYTES, prevKv: false }),
    ({ revision }) => ({ header: adapter.header(revision) }),
  );
}

export function serveElections(methods: Methods, adapter: StoreAdapter): void {
  const { Campaign, Proclaim, Resign, Leader, Observe } = ElectionService;
  methods.answer(Campaign, async ({ name, lease, value }, call) => {
    const { leader, revision } = await new LockQueue(adapter, call, name).win(lease, value);
    return { header: adapter.header(revision), leader };
  });
  methods.answer(Proclaim, async ({ leader, value }, call) => {
    if (!leader) throw etcdError('noLeaderKey');
    return {
      header: adapter.header(
        await new LockQueue(adapter, call, leader.name).proclaim(leader, value),
      ),
    };
  });
  methods.answer(Resign, async ({ leader }, call) => {
    if (!leader) throw etcdError('noLeaderKey');
    return {
      header: adapter.header(await new LockQueue(adapter, call, leader.name).resign(leader)),
    };
  });
  methods.answer(Leader, async ({ name }, call) => {
    const { entry, revision } = await new LockQueue(adapter, call, name).leader();
    if (!entry) throw etcdError('nobodyElected');
    return { header: adapter.header(revision), kv: entry };
  });
  methods.produce(Observe, async function* ({ name }, call, ended) {
    for await (const { entry, revision } of new LockQueue(adapter, call, name).observe(ended)) {
      yield { header: adapter.header(revision), kv: entry };
    }
  });
}
