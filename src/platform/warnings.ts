const MAX_WARNINGS = 256;
/** The subjects of the warnings so far. */
export const warnedOf: Set<string> = new Set();

/**
 * Emits a process warning, unless one was emitted about `subject` before. For a mistake that cannot
 * be refused, because programs that make it must keep running.
 */
export function warnOnce(code: `KEELSON_${string}`, subject: string, describe: () => string): void {
  if (warnedOf.size >= MAX_WARNINGS || warnedOf.has(subject)) return;
  warnedOf.add(subject);
  const last = warnedOf.size === MAX_WARNINGS ? ' Keelson will give no further warnings.' : '';
  process.emitWarning(describe() + last, { type: 'KeelsonWarning', code });
}
