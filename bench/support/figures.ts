import { availableParallelism, cpus } from 'node:os';

export function quantile(figures: readonly number[], share: number): number {
  return figures.toSorted((a, b) => a - b)[Math.floor(figures.length * share)] ?? Number.NaN;
}

export const median = (figures: readonly number[]): number => quantile(figures, 0.5);

export function describeMachine(): string {
  return `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`;
}
