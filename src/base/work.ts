/** A job that can be paused. Each time that it could be, it yields how much it has done since the last. */
export type Work<Result = void> = Generator<number, Result, void>;

/** What a job yields after a whole slice. */
export const WHOLE_SLICE: number = Number.POSITIVE_INFINITY;

export function finishNow<Result>(work: Work<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Runs jobs, and lets the event loop turn whenever they have done a slice between them. */
export class Pacer {
  readonly #sliceLength: number;
  readonly #nextTurn: () => Promise<void>;
  readonly #backlog: (() => Promise<void> | undefined) | undefined;
  #done = 0;

  /** While there is a `backlog`, a job pauses as soon as it can, and waits for that. */
  constructor(
    sliceLength: number,
    nextTurn: () => Promise<void>,
    backlog?: () => Promise<void> | undefined,
  ) {
    this.#sliceLength = sliceLength;
    this.#nextTurn = nextTurn;
    this.#backlog = backlog;
  }

  /** Gives a promise only if it has paused. */
  run<Result>(work: Work<Result>): Result | Promise<Result> {
    const step = this.advance(work);
    return step.done ? step.value : this.resume(work);
  }

  /** Goes on with a job that has paused, from the next turn. */
  async resume<Result>(work: Work<Result>): Promise<Result> {
    for (;;) {
      await (this.#backlog?.() ?? this.#nextTurn());
      const step = this.advance(work);
      if (step.done) return step.value;
    }
  }

  /** Runs a job to its end, or to the end of the slice. */
  advance<Result>(work: Work<Result>): IteratorResult<number, Result> {
    for (;;) {
      const step = work.next();
      if (step.done) return step;
      this.#done += step.value;
      if (this.#done < this.#sliceLength && !this.#backlog?.()) continue;
      this.#done = 0;
      return step;
    }
  }
}
