const BAR_WIDTH = 24;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** Says how far the work is. Without a total, there is a count and no bar. */
export type Progress = (done: number, total?: number) => void;

type Screen = Pick<NodeJS.WriteStream, 'isTTY' | 'write'>;

/**
 * Draws a bar on a terminal while `work` runs, and removes it afterwards. Elsewhere it prints nothing.
 * With no `format`, the bar has no amounts beside it.
 */
export async function withProgress<Value>(
  label: string,
  format: ((amount: number) => string) | undefined,
  work: (progress: Progress) => Promise<Value>,
  screen: Screen = process.stderr,
): Promise<Value> {
  if (!screen.isTTY) return work(() => {});
  let drawnAtMs = -Infinity;
  screen.write(`${label}...`);
  try {
    return await work((done, total) => {
      if (performance.now() - drawnAtMs < REDRAW_MS) return;
      drawnAtMs = performance.now();
      const amount = format && (total ? `${format(done)} of ${format(total)}` : format(done));
      const parts = [label, total && bar(done / total), amount].filter(Boolean);
      screen.write(CLEAR_LINE + parts.join(' '));
    });
  } finally {
    screen.write(CLEAR_LINE);
  }
}

/** For work that cannot say how far it is. */
export function whileBusy<Value>(label: string, work: () => Promise<Value>): Promise<Value> {
  return withProgress(label, String, work);
}

function bar(share: number): string {
  const filled = '#'.repeat(Math.floor(Math.min(1, share) * BAR_WIDTH));
  return `[${filled.padEnd(BAR_WIDTH, '.')}] ${Math.floor(Math.min(1, share) * 100)}%`;
}
