import { KeelsonError } from '../../base/errors.ts';
import type { Dialer, Pipe, PipeListener } from '../../rpc/pipe.ts';
import type { ProcessClock } from './process-clock.ts';
import type { Timeline } from './timeline.ts';

interface Server {
  readonly process: ProcessClock;
  accept(pipe: Pipe): void;
}

/** Takes something across the network, and calls back when it is there. */
type Travel = (arrived: () => void) => void;

/** Connections from clients to nodes. As with TCP, what is sent arrives in order or not at all. */
export class PipeNetwork {
  readonly #timeline: Timeline;
  readonly #latencyMs: () => number;
  readonly #servers = new Map<string, Server>();
  /** By the server's end of each connection. */
  readonly #accepted = new Map<PipeEnd, { address: string; client: ProcessClock }>();
  /** For each client that is cut off, what is held up on its way to or from it. */
  readonly #heldUp = new Map<ProcessClock, (() => void)[]>();

  constructor(timeline: Timeline, latencyMs: () => number) {
    this.#timeline = timeline;
    this.#latencyMs = latencyMs;
  }

  /** The processes that have a connection. */
  get clients(): ProcessClock[] {
    return [...new Set([...this.#accepted.values()].map(({ client }) => client))];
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
    for (const [end, { address: at }] of this.#accepted) {
      if (at !== address) continue;
      this.#accepted.delete(end);
      for (const each of [end, end.other]) each?.break(lost(address, 'ECONNRESET'));
    }
  }

  /**
   * Nothing reaches or leaves a client, and neither side is told. Gives the way to mend that, after
   * which all that was sent arrives late, as TCP sends it again. A second cut adds nothing.
   */
  cutOff(client: ProcessClock): () => void {
    if (this.#heldUp.has(client)) return () => {};
    const heldUp: (() => void)[] = [];
    this.#heldUp.set(client, heldUp);
    return () => {
      this.#heldUp.delete(client);
      for (const arrived of heldUp) this.#travel(client, arrived);
    };
  }

  dialer(client: ProcessClock): Dialer {
    const travel: Travel = (arrived) => this.#travel(client, arrived);
    return (address) => {
      const near = new PipeEnd(client, travel, () => {});
      const server = this.#servers.get(address);
      if (!server) {
        near.break(lost(address, 'ECONNREFUSED'));
        return near;
      }
      const forget = (): void => void this.#accepted.delete(far);
      const far = new PipeEnd(server.process, travel, forget);
      [near.other, far.other] = [far, near];
      this.#accepted.set(far, { address, client });
      far.arrive(() => server.accept(far));
      return near;
    };
  }

  #travel(client: ProcessClock, arrived: () => void): void {
    this.#timeline.after(this.#latencyMs(), () => {
      const heldUp = this.#heldUp.get(client);
      if (heldUp) heldUp.push(arrived);
      else arrived();
    });
  }
}

class PipeEnd implements Pipe {
  readonly isFull = false;
  other: PipeEnd | undefined;
  readonly #process: ProcessClock;
  readonly #travel: Travel;
  readonly #onClose: () => void;
  readonly #inbound: (() => void)[] = [];
  #listener: PipeListener | undefined;
  #isBroken = false;
  #isClosed = false;

  constructor(process: ProcessClock, travel: Travel, onClose: () => void) {
    this.#process = process;
    this.#travel = travel;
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
    this.#travel(() => this.#process.run(() => this.#inbound.shift()?.()));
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
