// One rule holds for all benchmarks: an error or a wrong result makes the exit code 1, and a missed
// target is only printed.

const RELATIONS = {
  '<': (figure, bound) => figure < bound,
  '≤': (figure, bound) => figure <= bound,
  '≥': (figure, bound) => figure >= bound,
  '>': (figure, bound) => figure > bound,
} satisfies Record<string, (figure: number, bound: number) => boolean>;

export type Target = readonly [relation: keyof typeof RELATIONS, bound: number];

/** The target as a table shows it, such as `≥ 2.5 MISSED`. */
export function verdict(figure: number | undefined, target: Target | undefined): string {
  if (!target) return '';
  const [relation, bound] = target;
  const isMissed = figure !== undefined && !RELATIONS[relation](figure, bound);
  return `${relation} ${bound.toLocaleString('en')}${isMissed ? ' MISSED' : ''}`;
}

/** For errors that a table shows, so that the benchmark goes on. */
export function noteErrors(count: number): void {
  if (count > 0) process.exitCode = 1;
}

export const format = (figure: number): string =>
  figure.toLocaleString('en', { maximumSignificantDigits: 3 });

export const sum = (figures: readonly number[]): number =>
  figures.reduce((all, each) => all + each, 0);

export function quantile(figures: readonly number[], share: number): number {
  return figures.toSorted((a, b) => a - b)[Math.floor(figures.length * share)] ?? Number.NaN;
}

export const median = (figures: readonly number[]): number => quantile(figures, 0.5);

export async function medianMs(rounds: number, work: () => unknown): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const startMs = performance.now();
    await work();
    times.push(performance.now() - startMs);
  }
  return median(times);
}
