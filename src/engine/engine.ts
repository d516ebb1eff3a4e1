import { Client, type ClientOptions } from '../client/client.ts';
import { LocalChannel } from '../client/local-channel.ts';
import type { StoreService } from '../kv/store-service.ts';
import { waitReady } from '../node/readiness.ts';
import type { Leader } from '../node/status.ts';
import { type KeelsonError, toKeelsonError } from '../platform/errors.ts';
import { silentLogger } from '../platform/logger.ts';
import type { StateStream } from '../platform/observable.ts';
import { type Platform, systemPlatform } from '../platform/platform.ts';
import { systemFiles } from '../platform/system-files.ts';
import type { WaitOptions } from '../platform/wait.ts';
import { assemble, type Surroundings } from './assembly.ts';
import { Lifetime } from './lifetime.ts';
import { type EngineOptions, readOptions, type Settings } from './options.ts';
import { Ports } from './ports.ts';

/** One node of a Keelson cluster, running in this process. */
export class Engine implements AsyncDisposable {
  /** This node's id in its cluster. */
  readonly id: number;
  /** Where peers find this node, if it listens for them. */
  readonly peerAddress: string | undefined;
  /** Where remote clients find this node, if it listens for them. */
  readonly clientAddress: string | undefined;
  readonly #platform: Platform;
  readonly #service: StoreService;
  readonly #lifetime: Lifetime;

  /**
   * Creates or reopens a node. Given only a directory, it is a cluster of one and opens no port.
   * Resolves without waiting for a leader; calls wait for one, and so does `waitReady`.
   */
  static async start(options: string | EngineOptions): Promise<Engine> {
    const settings = readOptions(options);
    const logger = settings.logger ?? silentLogger;
    return Engine.startIn(settings, {
      platform: { ...systemPlatform, logger },
      files: systemFiles,
      bind: Ports.bind,
    });
  }

  /** @internal */
  static async startIn(settings: Settings, surroundings: Surroundings): Promise<Engine> {
    const { platform } = surroundings;
    const lifetime = new Lifetime(platform.logger);
    try {
      const network = await surroundings.bind(settings, platform, lifetime);
      const { id, service } = await assemble(settings, surroundings, network, lifetime);
      if (lifetime.failure) throw lifetime.failure;
      return new Engine(id, network, platform, service, lifetime);
    } catch (error) {
      await lifetime.end();
      throw toKeelsonError(error);
    }
  }

  private constructor(
    id: number,
    addresses: Pick<Engine, 'peerAddress' | 'clientAddress'>,
    platform: Platform,
    service: StoreService,
    lifetime: Lifetime,
  ) {
    this.id = id;
    this.peerAddress = addresses.peerAddress;
    this.clientAddress = addresses.clientAddress;
    this.#platform = platform;
    this.#service = service;
    this.#lifetime = lifetime;
  }

  /** The leader as this node knows it, or `undefined` while it knows of none. */
  get leader(): Leader | undefined {
    return this.#service.group.leader.state;
  }

  /** Whether this node believes that it leads. The belief can be out of date, so it is no lock. */
  get isLeader(): boolean {
    return this.leader?.id === this.id;
  }

  /** True from the moment that `stop` is called or the engine fails. */
  get isStopped(): boolean {
    return this.#lifetime.isEnding;
  }

  /** Why the engine stopped by itself, if it did: a failed disk, or a broken invariant. */
  get failure(): KeelsonError | undefined {
    return this.#lifetime.failure;
  }

  /** Resolves when the engine has stopped and freed everything, with `failure`. It never rejects. */
  get stopped(): Promise<KeelsonError | undefined> {
    return this.#lifetime.ended;
  }

  /** A client that calls this node directly. Any node takes any call. */
  client(options: ClientOptions = {}): Client {
    return new Client(new LocalChannel(this.#service), this.#platform, options);
  }

  /**
   * Resolves with the leader, once it has committed in its term and this node has caught up. Fails
   * with `CLUSTER_UNAVAILABLE` after `timeoutMs`, which is 5,000 by default.
   */
  waitReady(options: WaitOptions = {}): Promise<Leader> {
    return waitReady(this.#service.group, this.#platform.clock, options);
  }

  /** The present leader and then each change, with `undefined` for none, until the engine stops. */
  watchLeader({ signal }: Pick<WaitOptions, 'signal'> = {}): StateStream<Leader | undefined> {
    return this.#service.group.leader.follow(signal);
  }

  /** Fails the calls that are waiting, and frees the ports and the directory. Idempotent. */
  stop(): Promise<void> {
    return this.#lifetime.end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
