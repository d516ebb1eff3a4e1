import { availableParallelism, cpus } from 'node:os';

export function median(figures: readonly number[]): number {
  return figures.toSorted((a, b) => a - b)[Math.floor(figures.length / 2)] ?? Number.NaN;
}

export function describeMachine(): string {
  return `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`;
}
