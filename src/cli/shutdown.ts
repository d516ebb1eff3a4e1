export const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * Resolves when the process is asked to stop. Later signals change nothing: a terminal and npm may
 * each send one for the same Ctrl+C.
 */
export function shutdownRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of SIGNALS) process.on(signal, () => resolve());
  });
}

/** Runs `work` until it ends or the process is asked to stop. Being cut short that way is no failure. */
export async function untilShutdown(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const stopping = new AbortController();
  void shutdownRequested().then(() => stopping.abort());
  try {
    await work(stopping.signal);
  } catch (error) {
    if (!stopping.signal.aborted) throw error;
  }
}
