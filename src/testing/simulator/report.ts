import type { SeedResult } from './simulation.ts';
import { formatLine } from './trace.ts';

const EVENTS_SHOWN = 40;
const CALLS_SHOWN = 10;

/** What was broken, and the faults, elections and last calls that led up to it. */
export function describeFailure({ seed, violation, trace }: SeedResult): string {
  const events = trace.lines.filter(({ kind }) => kind === 'event');
  const calls = trace.lines.filter(({ kind }) => kind === 'call');
  const shown = new Set([
    ...events.slice(0, 3),
    ...events.slice(-EVENTS_SHOWN),
    ...calls.slice(-CALLS_SHOWN),
  ]);
  const lines = trace.lines.filter((line) => shown.has(line)).map(formatLine);
  return [...lines, '', `Seed ${seed} broke "${violation?.rule}": ${violation?.message}`].join(
    '\n',
  );
}
