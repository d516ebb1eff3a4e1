// Comparisons that take several requests in a fixed order, or requests that no encoder would make.
import type { Dice } from '../../src/testing/world/seeded-random.ts';
import { compare, compareEvents } from './comparison.ts';
import type { Asked, Requests } from './requests.ts';
import { WatchLog } from './watch-log.ts';
import { base64, bytesOf, fieldOf, type Message, type Wire } from './wire.ts';

/** Several slices of the store's work. */
const LISTED_KEYS = 1200;
const TXN_OPERATIONS = 100;
const ALL = { key: base64('\0'), range_end: base64('\0') };

export interface ScenarioContext {
  readonly dice: Dice;
  readonly requests: Requests;
  readonly wires: readonly [ours: Wire, theirs: Wire];
  /** Sends it to both, compares the replies, and gives ours. With `bytes`, those are what is sent. */
  send(asked: Asked, bytes?: Uint8Array): Promise<Message>;
}

/** As Kubernetes lists: each page at the first one's revision, with the count of the rest. */
async function listInPages(
  { dice, send }: ScenarioContext,
  span: Message,
  limit: number,
  write: () => Promise<unknown>,
): Promise<void> {
  const request: Message = { ...span, limit, keys_only: dice.chance(0.2) };
  for (;;) {
    const { header, kvs, more } = await send({ method: 'KV/Range', request });
    if (!more) return;
    request.revision ??= header.revision;
    request.key = base64(`${atob(kvs.at(-1).key)}\0`);
    for (let left = dice.integer(0, 3); left > 0; left--) await write();
    await send({ method: 'KV/Range', request: { ...request, count_only: true } });
  }
}

export function listRandomKeys(context: ScenarioContext): Promise<void> {
  const { dice, requests, send } = context;
  return listInPages(context, ALL, dice.integer(1, 3), () => send(requests.ofKeys()));
}

/** It leaves neither keys nor history, since etcd sorts so many keys in no fixed order. */
export async function listManyKeys(context: ScenarioContext): Promise<void> {
  const { dice, requests, send } = context;
  const keyAt = (at: number): string => base64(`list/${10_000 + at}`);
  const putFrom = (first: number): Promise<Message> => {
    const success = Array.from({ length: TXN_OPERATIONS }, (_, at) => ({
      request_put: { key: keyAt(first + at), value: base64(`${requests.revision}`) },
    }));
    return send({ method: 'KV/Txn', request: { success } });
  };
  const write = (): Promise<Message> => {
    const first = dice.integer(0, LISTED_KEYS);
    const request = { key: keyAt(first), range_end: keyAt(first + dice.integer(1, 60)) };
    return dice.chance(0.5) ? putFrom(first) : send({ method: 'KV/DeleteRange', request });
  };
  for (let first = 0; first < LISTED_KEYS; first += TXN_OPERATIONS) await putFrom(first);
  for (const limit of [dice.integer(50, 200), dice.integer(200, 700)])
    await listInPages(context, { key: base64('list/'), range_end: base64('list0') }, limit, write);
  await send({ method: 'KV/DeleteRange', request: ALL });
  // etcd gives a watch from the compacted revision no deletes.
  await send({ method: 'KV/Put', request: { key: base64('a') } });
  requests.compactRevision = requests.revision;
  await send({ method: 'KV/Compact', request: { revision: requests.revision, physical: true } });
}

/** Each comparison and operation of a transaction is followed by another case of its `oneof`. */
export async function repeatOneofs({ dice, requests, send }: ScenarioContext): Promise<void> {
  const [first, last] = [requests.comparison(), requests.comparison()];
  const { key: _key, range_end: _end, target: _target, result: _result, ...operand } = last;
  const operations = [requests.operation(), requests.operation()];
  const bytes = Buffer.concat([
    fieldOf(1, bytesOf('Compare', first), bytesOf('Compare', operand)),
    fieldOf(dice.pick([2, 3]), ...operations.map((each) => bytesOf('RequestOp', each))),
  ]);
  await send({ method: 'KV/Txn', request: { compare: [first, operand], operations } }, bytes);
}

/** Member 0 is no member, so both servers have it. */
export async function raiseAlarm({ dice, requests, send }: ScenarioContext): Promise<void> {
  const alarm = dice.pick(['NOSPACE', 'CORRUPT']);
  const ask = (action: string, request: Message = { memberID: '0', alarm }): Promise<Message> =>
    send({ method: 'Maintenance/Alarm', request: { action, ...request } });
  await ask('ACTIVATE');
  if (dice.chance(0.3)) await ask('ACTIVATE');
  await ask('DEACTIVATE', { memberID: '77', alarm });
  for (const alarm of ['NONE', 'NOSPACE', 'CORRUPT']) await ask('GET', { alarm });
  const key = base64('a');
  await send({ method: 'KV/Put', request: { key } });
  await send({ method: 'KV/Txn', request: { success: [{ request_put: { key } }] } });
  await send({ method: 'Lease/LeaseGrant', request: { ID: '1', TTL: '1000' } });
  await send({ method: 'KV/Range', request: { key } });
  await send({ method: 'KV/DeleteRange', request: { key } });
  await ask('DEACTIVATE');
  await ask('DEACTIVATE');
  await ask('GET', {});
  await send(requests.ofKeys());
}

/** A watch from the past, the present or the future gets the same events, and then the same notices. */
export async function watchProgress({
  dice,
  requests,
  send,
  wires,
}: ScenarioContext): Promise<void> {
  const key = base64('b');
  const put = (): Promise<Message> => send({ method: 'KV/Put', request: { key } });
  await put();
  await put();
  const start = dice.pick([0, ...[-1, 0, 1, 2, 3].map((ahead) => requests.revision + ahead)]);
  const request = { create_request: { key, start_revision: start, progress_notify: true } };
  // Only the last case of the `oneof` counts.
  const overruled = dice.pick([
    {},
    { cancel_request: { watch_id: '9' } },
    { progress_request: {} },
  ]);
  const bytes = Buffer.concat([overruled, request].map((each) => bytesOf('WatchRequest', each)));
  const logs = wires.map((wire) => new WatchLog(wire)) as [WatchLog, WatchLog];
  const [ours, theirs] = logs;
  try {
    compare('Watch', request, await ours.ask(bytes), await theirs.ask(bytes));
    for (let count = 0; count < 3; count++) await put();
    await send({ method: 'KV/Put', request: { key: base64('a') } });
    for (const log of logs)
      await log.until('a notice', () => log.notices.at(-1) === requests.revision);
    compareEvents(request, ours.heard.get('0') ?? [], theirs.heard.get('0') ?? []);
    const asked = { progress_request: {} };
    compare('Watch', asked, await ours.ask(asked), await theirs.ask(asked));
    // etcd 3.4.23 does send these.
    const early = ours.notices.filter((revision) => revision + 1 < start);
    if (early.length > 0) throw new Error(`A watch from ${start} got notices of ${early}`);
  } finally {
    for (const log of logs) log.close();
  }
}
