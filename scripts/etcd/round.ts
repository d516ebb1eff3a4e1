import { Dice } from '../../src/testing/world/seeded-random.ts';
import { compare, compareEvents } from './comparison.ts';
import { type Asked, LEASES, Requests } from './requests.ts';
import * as scenarios from './scenarios.ts';
import { WatchLog } from './watch-log.ts';
import { base64, type Message, postPathOf, type Wire } from './wire.ts';

const EPISODE_REQUESTS = 100;
const SHARE_WITH_LOGINS = 0.2;
const SHARE_IN_JSON = 0.1;
const MARKER = { key: base64('marker'), id: '1000000' };

type Both<Value> = readonly [ours: Value, theirs: Value];

export interface Tally {
  requests: number;
  refused: number;
  events: number;
  listed: number;
}

/** Sends the same requests to a new Keelson and a new etcd, and throws at the first difference. */
export class Round {
  readonly #wires: Both<Wire>;
  readonly #logs: Both<WatchLog>;
  readonly #dice: Dice;
  readonly #requests: Requests;
  readonly #tally: Tally;
  readonly #context: scenarios.ScenarioContext;
  readonly #watches = new Map<string, Message>();

  constructor(wires: Both<Wire>, seed: number, tally: Tally) {
    this.#wires = wires;
    this.#logs = [new WatchLog(wires[0]), new WatchLog(wires[1])];
    this.#dice = new Dice(seed);
    this.#requests = new Requests(this.#dice);
    this.#tally = tally;
    const send = async (asked: Asked, bytes?: Uint8Array): Promise<Message> => {
      const { method, request } = asked;
      const replies = bytes
        ? this.#onBoth(method, request, (side) => wires[side].call(method, bytes))
        : this.#send(asked);
      return (await replies)[0];
    };
    this.#context = { dice: this.#dice, requests: this.#requests, wires, send };
  }

  async run(count: number): Promise<void> {
    const end = this.#tally.requests + count;
    try {
      await scenarios.listManyKeys(this.#context);
      while (this.#tally.requests < end - count * SHARE_WITH_LOGINS) await this.#episode();
    } finally {
      for (const log of this.#logs) log.close();
    }
    const logins = await this.#turnAccessControlOn();
    this.#requests.arePermissionsChecked = true;
    while (this.#tally.requests < end) {
      const isOfAccess = this.#dice.chance(0.3);
      const asked = isOfAccess ? this.#requests.ofAccess() : this.#requests.ofKeys();
      await this.#send(
        asked,
        this.#dice.pick([logins.root, isOfAccess ? logins.root : logins.app, logins.app]),
      );
    }
  }

  async #episode(): Promise<void> {
    const [dice, requests] = [this.#dice, this.#requests];
    for (let sent = 0; sent < EPISODE_REQUESTS; sent++) {
      const draw = dice.random();
      if (draw < 0.04) await this.#watch(requests.watch());
      else if (draw < 0.05) await this.#keepAlive();
      else if (draw < 0.055) await this.#contend();
      else if (draw < 0.057) await scenarios.watchProgress(this.#context);
      else if (draw < 0.06) await scenarios.raiseAlarm(this.#context);
      else if (draw < 0.07) await scenarios.listRandomKeys(this.#context);
      else if (draw < 0.09) await scenarios.repeatOneofs(this.#context);
      else if (draw < 0.11) await this.#send(requests.rewrite());
      else await this.#send(draw < 0.2 ? requests.ofLeases() : requests.ofKeys());
    }
    await this.#awaitEvents();
    for (const id of [...this.#watches.keys()]) await this.#compareEvents(id);
    if (!dice.chance(0.6)) return;
    const request = requests.compaction();
    const [{ error }] = await this.#send({ method: 'KV/Compact', request });
    if (!error) requests.compactRevision = request.revision;
  }

  #send({ method, request }: Asked, tokens?: Both<string>): Promise<Both<Message>> {
    const isJson = this.#dice.chance(SHARE_IN_JSON);
    return this.#onBoth(method, request, (side) => {
      const [wire, token] = [this.#wires[side], tokens?.[side]];
      return isJson
        ? wire.post(postPathOf(method), request, token)
        : wire.call(method, request, token ? { token } : {});
    });
  }

  async #post(path: string, request: Message): Promise<Message> {
    return (await this.#onBoth(path, request, (side) => this.#wires[side].post(path, request)))[0];
  }

  async #onBoth(
    method: string,
    request: Message,
    ask: (side: 0 | 1) => Promise<Message>,
  ): Promise<Both<Message>> {
    const [ours, theirs] = await Promise.all([ask(0), ask(1)]);
    this.#tally.requests++;
    if (theirs.error) this.#tally.refused++;
    if (compare(method, request, ours, theirs) === 'listed') this.#tally.listed++;
    this.#requests.revision = Number(theirs.header?.revision ?? this.#requests.revision);
    return [ours, theirs];
  }

  #keepAlive(): Promise<Message> {
    return this.#post('lease/keepalive', { ID: this.#dice.pick(LEASES) });
  }

  /** Takes a lock and wins an election, with nobody in the way, and gives both up. */
  async #contend(): Promise<void> {
    const [name, lease] = [base64('job'), this.#dice.pick(LEASES)];
    const [{ TTL }] = await this.#send({ method: 'Lease/LeaseTimeToLive', request: { ID: lease } });
    if (TTL === '-1') return;
    const { key } = await this.#post('lock/lock', { name, lease });
    await this.#post('lock/unlock', { key });
    const { leader } = await this.#post('election/campaign', {
      name,
      lease,
      value: base64('first'),
    });
    for (const rev of [leader.rev, '1'])
      await this.#post('election/proclaim', { leader: { ...leader, rev }, value: name });
    await this.#post('election/leader', { name });
    for (const request of [{ leader }, {}]) await this.#post('election/resign', request);
    await this.#post('election/leader', { name });
  }

  async #onStreams(request: Message): Promise<Message> {
    return (await this.#onBoth('Watch', request, (side) => this.#logs[side].ask(request)))[0];
  }

  async #watch(request: Message): Promise<void> {
    const { canceled, watch_id: id = '0' } = await this.#onStreams({ create_request: request });
    if (!canceled) this.#watches.set(id, request);
  }

  /**
   * Keelson's progress notice follows all earlier events. etcd's need not, so a watch that starts
   * in the past waits out its next round of catching up, and a second event flushes the rest.
   */
  async #awaitEvents(): Promise<void> {
    const [, theirs] = this.#logs;
    const put = (): Promise<unknown> =>
      this.#send({ method: 'KV/Put', request: { key: MARKER.key } });
    const heard = (count: number): Promise<void> =>
      theirs.until('the marker', () => theirs.heard.get(MARKER.id)?.length === count);
    await put();
    await theirs.ask({
      create_request: {
        key: MARKER.key,
        watch_id: MARKER.id,
        start_revision: this.#requests.revision,
      },
    });
    await heard(1);
    await put();
    await heard(2);
    await put();
    await heard(3);
    await theirs.ask({ cancel_request: { watch_id: MARKER.id } });
    await theirs.until('the marker to go', () => theirs.heard.delete(MARKER.id));
    await this.#onStreams({ progress_request: {} });
  }

  async #compareEvents(id: string): Promise<void> {
    const isOfMarker = ({ kv }: Message): boolean => kv?.key === MARKER.key;
    const [ours = [], theirs = []] = this.#logs.map((log) =>
      log.heard
        .get(id)
        ?.splice(0)
        .filter((each) => !isOfMarker(each)),
    );
    compareEvents(this.#watches.get(id), ours, theirs);
    this.#tally.events += ours.length;
    if (!ours.at(-1)?.canceled && this.#dice.chance(0.6)) return;
    await this.#onStreams({ cancel_request: { watch_id: id } });
    this.#watches.delete(id);
  }

  async #turnAccessControlOn(): Promise<Record<'root' | 'app', Both<string>>> {
    const send = (method: string, request: Message = {}): Promise<unknown> =>
      this.#send({ method: `Auth/${method}`, request });
    const login = async (name: string): Promise<Both<string>> => {
      const ask = async (wire: Wire): Promise<string> =>
        (await wire.call('Auth/Authenticate', { name, password: name })).token;
      return [await ask(this.#wires[0]), await ask(this.#wires[1])];
    };
    await send('Authenticate', { name: 'root', password: 'root' });
    await send('AuthEnable');
    for (const name of ['root', 'app']) await send('UserAdd', { name, password: name });
    await send('AuthEnable');
    await send('UserGrantRole', { user: 'root', role: 'root' });
    await send('AuthEnable');
    for (const name of ['root', 'nobody']) await send('Authenticate', { name, password: 'wrong' });
    for (const token of ['', 'forged.1']) {
      for (const method of ['KV/Put', 'KV/Range', 'Auth/UserList']) {
        await this.#send(
          { method, request: { key: MARKER.key } },
          token ? [token, token] : undefined,
        );
      }
    }
    return { root: await login('root'), app: await login('app') };
  }
}
