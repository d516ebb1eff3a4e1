import type { Context } from '../context.ts';
import type { Disseminator } from '../dissemination/disseminator.ts';
import type { Link } from '../packets/link.ts';
import { isLive, type MemberRecord } from './member.ts';
import type { ChangeListener } from './rumour-rules.ts';

/** What this member says of itself, and its answer to what others say. */
export class LocalMember {
  readonly #context: Context;
  readonly #link: Link;
  readonly #disseminator: Disseminator;
  readonly #onChange: ChangeListener;
  #isLookingForTwin = false;

  constructor(context: Context, link: Link, disseminator: Disseminator, onChange: ChangeListener) {
    this.#context = context;
    this.#link = link;
    this.#disseminator = disseminator;
    this.#onChange = onChange;
  }

  announce(): void {
    this.#disseminator.spreadRumour(this.#context.table.self);
  }

  setMeta(meta: string): void {
    const { self } = this.#context.table;
    if (meta === self.meta) return;
    this.#outbid(self, { meta });
    this.#onChange('update', self);
  }

  leave(): void {
    const { self } = this.#context.table;
    if (self.state === 'left') return;
    this.#outbid(self, { state: 'left' });
    this.#onChange('leave', self);
  }

  /** Takes in a rumour that bears this member's id. */
  hear(rumour: MemberRecord): void {
    if (!this.#isHarmful(rumour)) return;
    if (!this.#isElsewhere(rumour)) {
      this.#refute(rumour);
    } else if (!this.#isLookingForTwin) {
      this.#isLookingForTwin = true;
      void this.claimId(rumour).then(() => {
        this.#isLookingForTwin = false;
      });
    }
  }

  /**
   * A rumour that puts this id at another address is about an earlier run, or about a twin that
   * was given the same id. Twins that refuted each other would never stop, so this asks there
   * first, and gives false if someone answers to the id.
   */
  async claimId(rumour: MemberRecord): Promise<boolean> {
    const { settings, counters, logger } = this.#context;
    const { id, address } = rumour;
    if (!this.#isElsewhere(rumour)) return true;
    const timeoutMs = settings.probeIntervalMs;
    const ping = this.#link.call(address, { type: 'ping', target: id }, 'ack', { timeoutMs });
    // The reply names where its sender thinks it is, which shows an old address that leads here.
    const reply = await ping.catch(() => undefined);
    if (reply && reply.item.address !== this.#context.table.self.address) {
      counters.idConflicts++;
      logger.error({ id, address }, 'another running member has the same id');
      return false;
    }
    if (this.#isHarmful(rumour)) this.#refute(rumour);
    return true;
  }

  #isElsewhere(rumour: MemberRecord): boolean {
    return isLive(rumour.state) && rumour.address !== this.#context.table.self.address;
  }

  /** Whether others could believe it over the truth. */
  #isHarmful(rumour: MemberRecord): boolean {
    const { self } = this.#context.table;
    if (rumour.incarnation !== self.incarnation) return rumour.incarnation > self.incarnation;
    if (self.state === 'left') return false;
    return rumour.state !== 'alive' || rumour.address !== self.address || rumour.meta !== self.meta;
  }

  #refute(rumour: MemberRecord): void {
    const { counters, health, logger } = this.#context;
    counters.refutations++;
    if (rumour.state === 'suspect') health.change(1);
    logger.info({ state: rumour.state }, 'refuting a rumour about this member');
    this.#outbid(rumour, {});
  }

  #outbid(rumour: MemberRecord, changes: Partial<MemberRecord>): void {
    const { table } = this.#context;
    // A larger number would make every packet that holds it unreadable.
    const incarnation = Math.min(rumour.incarnation + 1, Number.MAX_SAFE_INTEGER);
    table.set({ ...table.self, ...changes, incarnation });
    this.announce();
  }
}
