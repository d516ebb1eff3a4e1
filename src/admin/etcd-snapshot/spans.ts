import type { File } from '../../platform/files/file-system.ts';

/** Some bytes of a file. */
export interface Span {
  readonly offset: number;
  readonly length: number;
}

/** To read past a gap of this size costs less than a second read. */
const MAX_GAP_BYTES = 4096;
const MAX_RUN_BYTES = 1024 * 1024;

/** Gives the bytes of each span, in the order asked. Those that lie close together share a read. */
export async function readSpans(file: File, spans: readonly Span[]): Promise<Buffer[]> {
  const runs: { start: number; end: number; readonly members: [number, Span][] }[] = [];
  for (const member of [...spans.entries()].sort(([, a], [, b]) => a.offset - b.offset)) {
    const [{ offset, length }, run] = [member[1], runs.at(-1)];
    if (run && offset <= run.end + MAX_GAP_BYTES && run.end - run.start < MAX_RUN_BYTES) {
      run.end = Math.max(run.end, offset + length);
      run.members.push(member);
    } else {
      runs.push({ start: offset, end: offset + length, members: [member] });
    }
  }
  const found = new Array<Buffer>(spans.length);
  await Promise.all(
    runs.map(async ({ start, end, members }) => {
      const bytes = await file.read(start, end - start);
      for (const [at, { offset, length }] of members)
        found[at] = bytes.subarray(offset - start, offset - start + length);
    }),
  );
  return found;
}
