const whole = new Intl.NumberFormat('en');
const brief = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const NONE = '–';

export function number(value: number | undefined): string {
  return value === undefined ? NONE : whole.format(value);
}

/** A revision or a fencing token. It has no separators, so that it can be pasted into a command. */
export function digits(value: number | undefined): string {
  return value === undefined ? NONE : String(value);
}

export function compact(value: number): string {
  return brief.format(value);
}

export function size(bytes: number): string {
  const step = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** step).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB'][step]}`;
}

export function duration(ms: number): string {
  const units = [
    ['d', 86_400_000],
    ['h', 3_600_000],
    ['min', 60_000],
  ] as const;
  const [unit, unitMs] = units.find(([, each]) => ms >= 2 * each) ?? ['s', 1000];
  return `${whole.format(Math.round(ms / unitMs))} ${unit}`;
}

export function timeOfDay(ms: number): string {
  return new Date(ms).toLocaleTimeString('en-GB');
}
