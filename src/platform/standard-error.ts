// Log lines on their way to standard error. `process.stderr` does not suit a node: it throws at a
// closed pipe or a full disk, blocks at a paused terminal, and queues for a stalled reader without
// bound. A listener for its errors would also hide the host's own.
import { Console } from 'node:console';
import { constants, fstatSync, openSync, writeSync } from 'node:fs';
import { isatty } from 'node:tty';

const MAX_QUEUED_LOG_BYTES = 1024 * 1024;
const FIRST_RETRY_MS = 5;
/** Once retries are this far apart, the reader has stalled, and the process may end without it. */
const LAST_RETRY_MS = 1000;

/** Writes whole lines in order. What cannot be written now is queued, and past a bound dropped. */
class LineQueue {
  readonly #descriptor: number;
  readonly #lines: Buffer[] = [];
  #queuedBytes = 0;
  #dropped = 0;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
  }

  write(line: string): void {
    const isRetrying = this.#lines.length > 0;
    if (isRetrying && (this.#dropped > 0 || this.#queuedBytes >= MAX_QUEUED_LOG_BYTES))
      this.#dropped++;
    else this.#add(line);
    if (!isRetrying) this.#flush(FIRST_RETRY_MS);
  }

  #add(line: string): void {
    const bytes = Buffer.from(line);
    this.#lines.push(bytes);
    this.#queuedBytes += bytes.length;
  }

  #flush(retryMs: number): void {
    const before = this.#queuedBytes;
    try {
      for (let line = this.#lines[0]; line; line = this.#lines[0]) {
        const written = writeSync(this.#descriptor, line);
        this.#queuedBytes -= written;
        if (written < line.length) this.#lines[0] = line.subarray(written);
        else this.#lines.shift();
        if (this.#lines.length === 0 && this.#dropped > 0) this.#reportDropped();
      }
    } catch (error) {
      // Any failure may pass: a disk gets room, and a named pipe gets a new reader.
      const delayMs = this.#queuedBytes < before ? FIRST_RETRY_MS : retryMs;
      const timer = setTimeout(() => this.#flush(Math.min(2 * delayMs, LAST_RETRY_MS)), delayMs);
      const isReaderSlow = (error as NodeJS.ErrnoException).code === 'EAGAIN';
      if (!isReaderSlow || delayMs === LAST_RETRY_MS) timer.unref();
    }
  }

  #reportDropped(): void {
    const msg = 'log records were dropped, because standard error could not be written';
    const record = { level: 'warn', time: Date.now(), records: this.#dropped, msg };
    this.#dropped = 0;
    this.#add(`${JSON.stringify(record)}\n`);
  }
}

/**
 * Node makes a pipe non-blocking, but any process that shares it can undo that, and it leaves a
 * terminal blocking. On Linux, opening either again gives a mode that is ours alone.
 */
function nonBlocking(descriptor: number): number {
  const { O_WRONLY, O_NONBLOCK, O_NOCTTY } = constants;
  try {
    if (process.platform === 'linux' && (isatty(descriptor) || fstatSync(descriptor).isFIFO()))
      return openSync(`/proc/self/fd/${descriptor}`, O_WRONLY | O_NONBLOCK | O_NOCTTY);
  } catch {
    // It may belong to another user, or have no reader.
  }
  return descriptor;
}

let queue: LineQueue | undefined;

/** Takes one line with its end. It never throws. */
export function writeToStandardError(line: string): void {
  const stream = process.stderr;
  // A worker thread has no descriptor, and a process manager may replace `write` to collect output.
  if (stream.fd === undefined || Object.hasOwn(stream, 'write')) {
    // A console passes over the errors of its own writes only.
    if (stream.writableLength < MAX_QUEUED_LOG_BYTES) new Console(stream).log(line.slice(0, -1));
    return;
  }
  queue ??= new LineQueue(nonBlocking(stream.fd));
  queue.write(line);
}
