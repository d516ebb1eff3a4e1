import type { Timer } from '../../platform/clock.ts';
import { MemberState, type Rumour } from '../../protocol/generated/gossip.ts';
import type { Context } from '../context.ts';
import type { Disseminator } from '../dissemination/disseminator.ts';
import { MAX_MEMBERS } from '../limits.ts';
import { isLive, type MemberEvent, type MemberRecord } from './member.ts';
import { Suspicion } from './suspicion.ts';

export type ChangeListener = (type: MemberEvent['type'], record: MemberRecord) => void;

function supersedes(rumour: MemberRecord, known: MemberRecord): boolean {
  if (rumour.incarnation !== known.incarnation) return rumour.incarnation > known.incarnation;
  return MemberState.indexOf(rumour.state) > MemberState.indexOf(known.state);
}

function changesBetween(
  before: MemberRecord | undefined,
  after: MemberRecord,
): MemberEvent['type'][] {
  if (!before || (!isLive(before.state) && isLive(after.state))) return ['join'];
  const changes: MemberEvent['type'][] = [];
  const isUpdated = before.address !== after.address || before.meta !== after.meta;
  if (isUpdated && isLive(after.state)) changes.push('update');
  if (before.state !== after.state) changes.push(CHANGE_TO[after.state]);
  return changes;
}

const CHANGE_TO = { alive: 'recover', suspect: 'suspect', dead: 'failure', left: 'leave' } as const;

/** The rules by which rumours about other members change the table. */
export class RumourRules {
  readonly #context: Context;
  readonly #disseminator: Disseminator;
  readonly #onChange: ChangeListener;
  readonly #suspicions = new Map<string, Suspicion>();
  /** For each member that is dead or has left, the timer that forgets it. */
  readonly #gone = new Map<string, Timer>();

  constructor(context: Context, disseminator: Disseminator, onChange: ChangeListener) {
    this.#context = context;
    this.#disseminator = disseminator;
    this.#onChange = onChange;
  }

  /** Takes in a rumour, and if it is news and `isPassedOn`, tells others. */
  hear(rumour: Rumour, isPassedOn = true): void {
    const known = this.#context.table.get(rumour.id);
    if (!known) {
      // Taking in the death of a stranger would let members that forgot it relearn it for ever.
      if (rumour.state === 'alive' && this.#makeRoom()) this.#accept(rumour, isPassedOn);
    } else if (supersedes(rumour, known)) {
      // Only its own word brings a member back.
      const isDoubtOfGone = !isLive(known.state) && rumour.state !== 'alive';
      const state = isDoubtOfGone && rumour.state !== 'left' ? known.state : rumour.state;
      this.#accept({ ...rumour, state }, isPassedOn && (!isDoubtOfGone || state !== known.state));
    } else if (rumour.state === 'suspect' && rumour.incarnation === known.incarnation) {
      const isNews = this.#suspicions.get(rumour.id)?.addAccuser(rumour.accuser);
      if (isNews) this.#disseminator.spreadRumour(known, rumour.accuser);
    }
  }

  /**
   * Takes in a line of another member's table. After a partition that table has all of this side
   * as dead, so a death only raises a suspicion, which the living refute.
   */
  merge(line: Rumour, isPassedOn: boolean): void {
    const known = this.#context.table.get(line.id);
    const isDisputed = line.state === 'dead' && known !== undefined && isLive(known.state);
    this.hear(isDisputed ? { ...line, state: 'suspect' } : line, isPassedOn);
  }

  #accept(rumour: Rumour, isPassedOn: boolean): void {
    const { table, scheduler, settings } = this.#context;
    const { id, state } = rumour;
    const changes = changesBetween(table.get(id), rumour);
    table.set(rumour);
    this.#cancelTimers(id);
    if (state === 'suspect') {
      const verdict: Rumour = { ...rumour, state: 'dead', accuser: '' };
      const suspicion = new Suspicion(this.#context, () => this.hear(verdict));
      suspicion.addAccuser(rumour.accuser);
      this.#suspicions.set(id, suspicion);
    } else if (!isLive(state)) {
      const timer = scheduler.after(settings.forgetAfterMs, () => this.#forget(id));
      this.#gone.set(id, timer);
    }
    if (isPassedOn) this.#disseminator.spreadRumour(rumour, rumour.accuser);
    for (const change of changes) this.#onChange(change, rumour);
  }

  #makeRoom(): boolean {
    const { table, counters } = this.#context;
    if (table.size < MAX_MEMBERS) return true;
    const [longestGone] = this.#gone.keys();
    if (longestGone === undefined) counters.dropped.overload++;
    else this.#forget(longestGone);
    return longestGone !== undefined;
  }

  #forget(id: string): void {
    this.#cancelTimers(id);
    this.#disseminator.dropRumour(id);
    this.#context.table.forget(id);
  }

  #cancelTimers(id: string): void {
    this.#suspicions.get(id)?.cancel();
    this.#suspicions.delete(id);
    this.#gone.get(id)?.cancel();
    this.#gone.delete(id);
  }
}
