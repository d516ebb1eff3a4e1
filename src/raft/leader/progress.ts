import type { RaftOptions } from '../options.ts';
import { Window } from './window.ts';

/** How far one follower's log has come, and what is on its way there. */
export class Progress {
  /** The follower has flushed our log through here. */
  matchIndex = 0;
  nextIndex: number;
  epoch: number;
  /** Whether `nextIndex` is a guess that the follower has yet to confirm. */
  isProbing = false;
  isLoading = false;
  /** The commit index that the follower was last told. */
  toldCommitIndex = 0;
  /** When the follower last moved, or was last asked how far it is. */
  checkedAtMs: number;
  #inflight = new Window();

  constructor(nextIndex: number, epoch: number, nowMs: number) {
    this.nextIndex = nextIndex;
    this.epoch = epoch;
    this.checkedAtMs = nowMs;
  }

  hasRoom({ maxInflightAppends, maxInflightBytes }: RaftOptions): boolean {
    if (this.isProbing || this.isLoading) return false;
    return this.#inflight.count < maxInflightAppends && this.#inflight.bytes < maxInflightBytes;
  }

  sent(lastIndex: number, bytes: number, nowMs: number): void {
    if (this.#inflight.count === 0) this.checkedAtMs = nowMs;
    this.#inflight.add(lastIndex, bytes, nowMs);
    this.nextIndex = lastIndex + 1;
  }

  accepted(matchIndex: number, nowMs: number): void {
    this.isProbing = false;
    if (matchIndex <= this.matchIndex) return;
    this.matchIndex = matchIndex;
    this.nextIndex = Math.max(this.nextIndex, matchIndex + 1);
    this.checkedAtMs = nowMs;
    this.#inflight.releaseThrough(matchIndex);
  }

  /** Forgets what is in flight. The match index may fall: a follower can lose its log's tail. */
  backtrack(nextIndex: number, epoch: number): void {
    this.matchIndex = Math.min(this.matchIndex, nextIndex - 1);
    this.nextIndex = nextIndex;
    this.epoch = epoch;
    this.isProbing = true;
    this.isLoading = false;
    this.#inflight = new Window();
  }
}
