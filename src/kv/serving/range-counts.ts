import { WHOLE_SLICE, type Work } from '../../base/work.ts';
import type { KeyRange } from '../../protocol/requests.ts';
import type { KeyView } from '../state/keys.ts';
import type { Space } from '../state/spaces.ts';
import { countIn } from '../state/walks.ts';

const MAX_REMEMBERED = 128;
const MAX_RANGE_BYTES = 8192;
/** Fewer keys are quick to count again. */
const LEAST_REMEMBERED = 32;

interface Counted {
  readonly revision: number;
  readonly space: Space;
  readonly range: KeyRange;
  readonly count: number;
}

/**
 * Each page of a list counts all that is left of it, at the first page's revision, and only a walk can
 * count the past. So the counts are remembered, and the next page walks just the keys between the two.
 */
export class RangeCounts {
  /** The oldest first. */
  readonly #counted: Counted[] = [];

  /** As `countIn`. The view must be of a revision that is committed. */
  readonly count: typeof countIn = (view, space, range) => this.#count(view, space, range);

  *#count(view: KeyView, space: Space, range: KeyRange): Work<number> {
    const { revision } = view;
    const wider = this.#nearestAround(revision, space, range);
    const count =
      view.count(space, range) ??
      (yield* wider
        ? firstOf(countFrom(wider, view, range), countIn(view, space, range))
        : countIn(view, space, range));
    const bytes = range.start.length + (range.end?.length ?? 0);
    if (count >= LEAST_REMEMBERED && count !== wider?.count && bytes <= MAX_RANGE_BYTES) {
      if (this.#counted.length === MAX_REMEMBERED) this.#counted.shift();
      this.#counted.push({ revision, space, range, count });
    }
    return count;
  }

  /** The smallest that holds the range, and shares one end with it. */
  #nearestAround(revision: number, space: Space, { start, end }: KeyRange): Counted | undefined {
    if (end !== undefined && end <= start) return undefined;
    let nearest: Counted | undefined;
    for (const each of this.#counted) {
      if (each.revision !== revision || each.space !== space) continue;
      const { range } = each;
      const isAround =
        range.end === end
          ? range.start <= start
          : range.start === start && end !== undefined && end < (range.end ?? `${end}\0`);
      if (isAround && each.count < (nearest?.count ?? Number.POSITIVE_INFINITY)) nearest = each;
    }
    return nearest;
  }
}

function* countFrom(wider: Counted, view: KeyView, { start, end }: KeyRange): Work<number> {
  const { count, range, space } = wider;
  const cutOff =
    end === undefined || end === range.end
      ? { start: range.start, end: start }
      : { start: end, end: range.end };
  return cutOff.start === cutOff.end ? count : count - (yield* countIn(view, space, cutOff));
}

/** Runs two ways to the same result, a slice of each in turn, and gives that of the first to end. */
function* firstOf<Result>(...works: Work<Result>[]): Work<Result> {
  for (;;) {
    for (const work of works) {
      for (let done = 0; done !== WHOLE_SLICE; yield done) {
        const step = work.next();
        if (step.done) return step.value;
        done = step.value;
      }
    }
  }
}
