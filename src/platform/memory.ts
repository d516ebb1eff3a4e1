// What this process may use. The defaults of the larger buffers follow it.
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** The limit of its container, or else the machine's memory. */
export const MEMORY_BYTES: number = Math.min(process.constrainedMemory() || Infinity, totalmem());
export const HEAP_BYTES: number = getHeapStatistics().heap_size_limit;

/** The usual size, or one part in so many of the memory if that is less. */
export function withinMemory(usualBytes: number, parts: number): number {
  return Math.min(usualBytes, Math.floor(MEMORY_BYTES / parts));
}

/** The same for what is held on the JavaScript heap. */
export function withinHeap(usualBytes: number, parts: number): number {
  return Math.min(withinMemory(usualBytes, parts), Math.floor(HEAP_BYTES / parts));
}

let closedPort: MessagePort | undefined;

/**
 * Frees a buffer now, and leaves it empty. The collector would get to it only once the process has
 * allocated a good deal more. A buffer that is transferred to a closed port belongs to nobody.
 */
export function freeNow(buffer: ArrayBuffer): void {
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(undefined, [buffer]);
}
