import { CallStream } from '../../api/native/call-stream.ts';
import { SETTINGS, valueIn } from '../../config/catalog.ts';
import type { Settings } from '../../config/schema.ts';
import { storageNameOf } from '../../config/settings.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import { listenInDirectory } from '../../platform/sockets/directory-socket.ts';
import type { Service } from '../../protocol/service.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import { socketPipe } from '../../rpc/socket-pipe.ts';
import type { Lifetime } from '../lifetime.ts';
import type { Runtime } from '../runtime.ts';
import { boundWaitingReads } from './waiting-reads.ts';

const GREETING_INTERVAL_MS = 500;
/** These say nothing of how the node behaves. */
const PERSONAL_SETTINGS = ['dataDir', 'waitForDirectoryMs', 'logLevel'];

/**
 * What the owner of a directory sends each guest, as JSON. It repeats that until the node has started.
 * The stream of calls follows. During a reload the two may be of different releases, so only add to it.
 */
export interface Greeting {
  readonly pid: number;
  /** The node's id. It is set in the last greeting. */
  readonly id?: number | undefined;
  /** How many other guests there are now. */
  readonly others: number;
  readonly settings: Readonly<Record<string, string>>;
}

/** The settings as text, by name, for two processes to compare. */
export function describeSettings(settings: Settings): Greeting['settings'] {
  const members = settings.members && [...settings.members].sort(([a], [b]) => a - b);
  const plain = { ...settings, members, storage: storageNameOf(settings) };
  const described: Record<string, string> = {};
  for (const setting of SETTINGS) {
    const { name, kind } = setting;
    const value = valueIn(plain, setting);
    if (value !== undefined && !PERSONAL_SETTINGS.includes(name))
      // A group may also hold the program's own objects.
      described[name] = JSON.stringify(kind === 'group' || value);
  }
  return described;
}

/** Serves the other processes that have opened this node's directory. */
export class GuestSocket {
  readonly #settings: Settings;
  readonly #platform: Platform;
  readonly #guests = new Set<Pipe>();
  #node: { readonly id: number; readonly service: Service; guestLeft(): void } | undefined;
  #timer: Timer | undefined;
  #isEnding = false;

  constructor(settings: Settings, platform: Platform) {
    this.#settings = settings;
    this.#platform = platform;
  }

  /**
   * A runtime that listens before any port, for a node that holds its directory by then. So the socket
   * is the last thing to close before the directory is released, which tells the guests to try for it.
   */
  within(runtime: Runtime): Runtime {
    const bind: Runtime['bind'] = async (settings, platform, lifetime) => {
      await this.#listen(lifetime);
      return runtime.bind(settings, platform, lifetime);
    };
    return { ...runtime, bind };
  }

  serve(id: number, service: Service, guestLeft: () => void): void {
    if (this.#isEnding) return;
    this.#timer?.cancel();
    const bounded = boundWaitingReads(service, this.#settings.maxWaitingReadBytes);
    this.#node = { id, service: bounded, guestLeft };
    for (const pipe of this.#guests) this.#greet(pipe);
  }

  async #listen(lifetime: Lifetime): Promise<void> {
    const { dataDir = '' } = this.#settings;
    const listener = lifetime.own(await listenInDirectory(dataDir, this.#platform.logger));
    // Before the node fails their calls, which they must send to its successor instead.
    lifetime.onEnding(() => {
      this.#timer?.cancel();
      this.#isEnding = true;
      this.#node = undefined;
      for (const pipe of this.#guests) pipe.close();
    });
    listener.accept((socket) => {
      const pipe = socketPipe(socket);
      this.#guests.add(pipe);
      socket.on('close', () => {
        this.#guests.delete(pipe);
        this.#node?.guestLeft();
      });
      pipe.listen({ message: () => pipe.close(), drained: () => {}, closed: () => {} });
      this.#greet(pipe);
    });
    this.#greetLater();
  }

  #greetLater(): void {
    this.#timer = this.#platform.clock.after(GREETING_INTERVAL_MS, () => {
      for (const pipe of this.#guests) if (!pipe.isFull) this.#greet(pipe);
      this.#greetLater();
    });
  }

  #greet(pipe: Pipe): void {
    const settings = describeSettings(this.#settings);
    const others = this.#guests.size - 1;
    const greeting: Greeting = { pid: process.pid, id: this.#node?.id, others, settings };
    pipe.send(Buffer.from(JSON.stringify(greeting)));
    if (this.#node) new CallStream(pipe, this.#node.service, this.#platform);
  }
}
