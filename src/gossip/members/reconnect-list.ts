import { setNewest } from '../../base/bounded-map.ts';
import type { Context } from '../context.ts';
import { MAX_SEEDS } from '../limits.ts';
import { isLive, type MemberRecord } from './member.ts';

const MAX_DEAD = 256;
const RETRY_DEAD_FOR_MS = 3 * 86_400_000;

interface Dead {
  readonly id: string;
  readonly address: string;
  readonly sinceMs: number;
}

/**
 * Who is worth trying again, in turn. In a long partition each side forgets the other, and without
 * this they would stay two clusters for good.
 */
export class ReconnectList {
  readonly #context: Context;
  /** Each address, with the id that last answered there. A seed may be a name, so ids decide. */
  readonly #seeds = new Map<string, string | undefined>();
  readonly #dead = new Map<string, Dead>();

  constructor(context: Context) {
    this.#context = context;
  }

  noteSeed(address: string, id: string | undefined): void {
    setNewest(this.#seeds, address, id, MAX_SEEDS);
  }

  dropSeed(address: string): void {
    this.#seeds.delete(address);
  }

  noteChange({ id, address, state }: MemberRecord): void {
    const sinceMs = this.#context.scheduler.nowMs();
    if (state === 'dead') setNewest(this.#dead, id, { id, address, sinceMs }, MAX_DEAD);
    else this.#dead.delete(id);
  }

  nextSeed(): string | undefined {
    for (const [address, id] of this.#seeds) {
      const member = id === undefined ? undefined : this.#context.table.get(id);
      if (member && isLive(member.state)) continue;
      this.noteSeed(address, id);
      return address;
    }
    return undefined;
  }

  nextDead(): Dead | undefined {
    for (const dead of this.#dead.values()) {
      if (this.#context.scheduler.nowMs() - dead.sinceMs <= RETRY_DEAD_FOR_MS) {
        setNewest(this.#dead, dead.id, dead, MAX_DEAD);
        return dead;
      }
      this.#dead.delete(dead.id);
    }
    return undefined;
  }
}
