import type { NodeId } from '../protocol/ids.ts';
import type { Effect, Send } from './effects.ts';
import type { HardState } from './entry.ts';
import type { Message } from './messages.ts';

/** Past this, messages held for the disk are dropped, as a network might drop them. */
const MAX_HELD_MESSAGES = 1024;

/**
 * The effects that wait for the driver. No message leaves before the hard state behind it is
 * durable: a node that votes, crashes and forgets would vote twice in one term, for two leaders.
 */
export class Outbox {
  #effects: Effect[] = [];
  #held: Send[] = [];
  #unsaved: HardState | undefined;

  get isHardStateSaved(): boolean {
    return this.#unsaved === undefined;
  }

  add(effect: Exclude<Effect, Send>): void {
    this.#effects.push(effect);
  }

  send(to: NodeId, message: Message): void {
    const effect: Send = { type: 'send', to, message };
    if (this.isHardStateSaved) this.#effects.push(effect);
    else if (this.#held.length < MAX_HELD_MESSAGES) this.#held.push(effect);
  }

  saveHardState(state: HardState): void {
    // A new term and the vote cast in it cost one write.
    this.#effects = this.#effects.filter((effect) => effect.type !== 'saveHardState');
    this.#effects.push({ type: 'saveHardState', state });
    this.#unsaved = state;
  }

  hardStateSaved({ term, votedFor }: HardState): void {
    if (term !== this.#unsaved?.term || votedFor !== this.#unsaved.votedFor) return;
    this.#unsaved = undefined;
    this.#effects.push(...this.#held);
    this.#held = [];
  }

  take(): Effect[] {
    const effects = this.#effects;
    this.#effects = [];
    return effects;
  }
}
