import { type Random, randomInteger } from '../../platform/random.ts';
import { isLive, type MemberRecord } from './member.ts';

type Mutable<Fields> = { -readonly [Field in keyof Fields]: Fields[Field] };

interface Row extends Mutable<MemberRecord> {
  /** Its place among the peers, or -1. */
  slot: number;
  isAwaitingProbe: boolean;
}

function toRow({ id, address, incarnation, state, meta }: MemberRecord): Row {
  return { id, address, incarnation, state, meta, slot: -1, isAwaitingProbe: false };
}

/** Every known member. The records that it hands out change in place, so copy what must not. */
export class MemberTable {
  readonly self: MemberRecord;
  readonly #random: Random;
  readonly #rows = new Map<string, Row>();
  /** The live members other than this one. */
  readonly #peers: Row[] = [];
  /** Who has not been probed in this pass. */
  #unprobed: Row[] = [];

  constructor(self: MemberRecord, random: Random) {
    const row = toRow(self);
    this.self = row;
    this.#rows.set(row.id, row);
    this.#random = random;
  }

  get size(): number {
    return this.#rows.size;
  }

  /** The N of the formulas. It includes this member. */
  get liveCount(): number {
    return this.#peers.length + 1;
  }

  get(id: string): MemberRecord | undefined {
    return this.#rows.get(id);
  }

  all(): MemberRecord[] {
    return [...this.#rows.values()];
  }

  set(record: MemberRecord): void {
    let row = this.#rows.get(record.id);
    if (!row) {
      row = toRow(record);
      this.#rows.set(row.id, row);
    }
    row.address = record.address;
    row.incarnation = record.incarnation;
    row.state = record.state;
    row.meta = record.meta;
    if (row === this.self) return;
    if (isLive(row.state) && row.slot === -1) this.#addPeer(row);
    if (!isLive(row.state) && row.slot !== -1) this.#removePeer(row);
  }

  /** For a member that is no longer live. */
  forget(id: string): void {
    if (this.#rows.get(id)?.isAwaitingProbe) {
      this.#unprobed = this.#unprobed.filter((row) => row.id !== id);
    }
    this.#rows.delete(id);
  }

  /** Up to `count` different peers, at random. */
  sample(count: number, accepts: (peer: MemberRecord) => boolean = () => true): MemberRecord[] {
    const peers = this.#peers;
    const chosen: MemberRecord[] = [];
    for (let slot = 0; slot < peers.length && chosen.length < count; slot++) {
      const peer = peers[randomInteger(this.#random, slot, peers.length - 1)] as Row;
      this.#place(peers[slot] as Row, peer.slot);
      this.#place(peer, slot);
      if (accepts(peer)) chosen.push(peer);
    }
    return chosen;
  }

  /** Each peer comes up once in a pass, in random order, which bounds the time to detection. */
  nextToProbe(): MemberRecord | undefined {
    while (this.#peers.length > 0) {
      if (this.#unprobed.length === 0) for (const peer of this.#peers) this.#awaitProbe(peer);
      const unprobed = this.#unprobed;
      const position = randomInteger(this.#random, 0, unprobed.length - 1);
      const row = unprobed[position] as Row;
      unprobed[position] = unprobed.at(-1) as Row;
      unprobed.pop();
      row.isAwaitingProbe = false;
      if (isLive(row.state)) return row;
    }
    return undefined;
  }

  #addPeer(row: Row): void {
    this.#place(row, this.#peers.length);
    this.#awaitProbe(row);
  }

  #removePeer(row: Row): void {
    const last = this.#peers.pop() as Row;
    if (last !== row) this.#place(last, row.slot);
    row.slot = -1;
  }

  #place(row: Row, slot: number): void {
    this.#peers[slot] = row;
    row.slot = slot;
  }

  #awaitProbe(row: Row): void {
    if (!row.isAwaitingProbe) this.#unprobed.push(row);
    row.isAwaitingProbe = true;
  }
}
