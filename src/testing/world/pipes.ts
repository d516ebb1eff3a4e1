import { KeelsonError } from '../../base/errors.ts';
import type { Dialer, Pipe, PipeListener } from '../../rpc/pipe.ts';
import type { ProcessClock } from './process-clock.ts';
import type { Timeline } from './timeline.ts';

interface Server {
  readonly process: ProcessClock;
  accept(pipe: Pipe): void;
}

/** Connections from clients to nodes. As with TCP, what is sent arrives in order or not at all. */
export class PipeNetwork {
  readonly #timeline: Timeline;
  readonly #latencyMs: () => number;
  readonly #servers = new Map<string, Server>();
  /** The server's end of each connection, and its address. */
  readonly #accepted = new Map<PipeEnd, string>();

  constructor(timeline: Timeline, latencyMs: () => number) {
    this.#timeline = timeline;
    this.#latencyMs = latencyMs;
  }

  listen(address: string, process: ProcessClock, accept: (pipe: Pipe) => void): void {
    this.#servers.set(address, { process, accept });
  }

  /** A machine that loses power tells nobody. A process that ends has its connections reset. */
  unlisten(address: string, ending: 'reset' | 'silent'): void {
    this.#servers.delete(address);
    if (ending === 'reset') this.reset(address);
  }

  /** Breaks every connection to an address. What is on its way is lost. */
  reset(address: string): void {
    for (const [end, at] of this.#accepted) {
      if (at !== address) continue;
      this.#accepted.delete(end);
      for (const each of [end, end.other]) each?.break(lost(address, 'ECONNRESET'));
    }
  }

  dialer(process: ProcessClock): Dialer {
    return (address) => {
      const near = new PipeEnd(this.#timeline, process, this.#latencyMs, () => {});
      const server = this.#servers.get(address);
      if (!server) {
        near.break(lost(address, 'ECONNREFUSED'));
        return near;
      }
      const forget = (): void => void this.#accepted.delete(far);
      const far = new PipeEnd(this.#timeline, server.process, this.#latencyMs, forget);
      [near.other, far.other] = [far, near];
      this.#accepted.set(far, address);
      far.arrive(() => server.accept(far));
      return near;
    };
  }
}

class PipeEnd implements Pipe {
  readonly isFull = false;
  other: PipeEnd | undefined;
  readonly #timeline: Timeline;
  readonly #process: ProcessClock;
  readonly #latencyMs: () => number;
  readonly #onClose: () => void;
  readonly #inbound: (() => void)[] = [];
  #listener: PipeListener | undefined;
  #isBroken = false;
  #isClosed = false;

  constructor(
    timeline: Timeline,
    process: ProcessClock,
    latencyMs: () => number,
    onClose: () => void,
  ) {
    this.#timeline = timeline;
    this.#process = process;
    this.#latencyMs = latencyMs;
    this.#onClose = onClose;
  }

  listen(listener: PipeListener): void {
    this.#listener = listener;
  }

  send(message: Uint8Array): void {
    const { other } = this;
    if (!other || this.#isClosed || this.#process.isDead) return;
    other.arrive(() => other.#listener?.message(message));
  }

  close(error?: Error): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#listener = undefined;
    this.#onClose();
    const { other } = this;
    const reason = error instanceof KeelsonError ? error : new KeelsonError('CLOSED', 'Closed');
    other?.arrive(() => other.#end(reason));
  }

  /** Each timer takes whatever is first in line, so uneven delays reorder nothing. */
  arrive(event: () => void): void {
    if (this.#isBroken) return;
    this.#inbound.push(event);
    this.#timeline.after(this.#latencyMs(), () =>
      this.#process.run(() => this.#inbound.shift()?.()),
    );
  }

  break(reason: KeelsonError): void {
    this.#inbound.length = 0;
    this.arrive(() => this.#end(reason));
    this.#isBroken = true;
  }

  #end(reason: KeelsonError): void {
    const listener = this.#listener;
    this.close();
    listener?.closed(reason);
  }
}

function lost(address: string, cause: string): KeelsonError {
  return new KeelsonError('CONNECTION_TIMEOUT', `No connection to ${address}: ${cause}`);
}
