import { MessageChannel, Worker } from 'node:worker_threads';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import { Observable } from '../../base/observable.ts';
import { abortedError, checkWaitOptions, onAbort, type WaitOptions } from '../../base/wait.ts';
import { invalidConfig, type Settings } from '../../config/schema.ts';
import { NodeGossip } from '../../gossip/node-gossip.ts';
import type { GossipHooks } from '../../gossip/options.ts';
import type { Logger } from '../../platform/logger.ts';
import { BUNDLE_ADVICE, builtFile } from '../../platform/package-files.ts';
import type { Leader, MembershipView, TakenSnapshot } from '../../protocol/node-status.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import { PortPipe } from '../../rpc/port-pipe.ts';
import type { Running, StopOptions } from '../../server/node-handle.ts';
import { FORWARDED_HOOKS, GossipMirror } from './gossip-news.ts';
import { errorOf, type Method, type ToHost, type ToWorker, type WorkerSetup } from './messages.ts';

interface Waiting {
  resolve(value: unknown): void;
  reject(error: KeelsonError): void;
}

/** A node that runs in a worker thread, as its host sees it. */
export class WorkerNode implements Running {
  id = 0;
  peerAddress: string | undefined;
  clientAddress: string | undefined;
  bound: Running['bound'] = [];
  gossip: NodeGossip | undefined;
  readonly leader = new Observable<Leader | undefined>(undefined);
  readonly membership = new Observable<MembershipView>({
    index: 0,
    voters: [],
    learners: [],
    replicas: [],
  });
  isStopped = false;
  failure: KeelsonError | undefined;
  readonly stopped: Promise<KeelsonError | undefined>;
  readonly #worker: Worker;
  readonly #logger: Logger | undefined;
  readonly #gossipHooks: GossipHooks;
  #mirror: GossipMirror | undefined;
  /** Number 0 is the start. */
  readonly #waiting = new Map<number, Waiting>();
  #lastNumber = 0;
  #hasEnded = false;

  static start(settings: Settings): Promise<WorkerNode> {
    return new Promise((resolve, reject) => {
      const node = new WorkerNode(settings);
      node.#waiting.set(0, { resolve: () => resolve(node), reject });
    });
  }

  private constructor({ logger, ...rest }: Settings) {
    checkCanCross({ ...rest, environment: undefined });
    const hooks = rest.gossip?.hooks ?? {};
    const workerData: WorkerSetup = {
      settings: {
        ...rest,
        environment: undefined,
        gossip: rest.gossip && { ...rest.gossip, hooks: undefined },
      },
      wantsLogs: logger !== undefined,
      gossipHooks: FORWARDED_HOOKS.filter((name) => hooks[name] !== undefined),
    };
    this.#gossipHooks = hooks;
    this.#logger = logger;
    const program = builtFile('cjs/engine/worker/main.js');
    if (program === undefined)
      throw invalidConfig(
        `Option thread is 'worker', which needs the worker's program. ${BUNDLE_ADVICE}; or use thread: 'main'`,
      );
    // The host's flags, such as its loaders, are not for this program.
    this.#worker = new Worker(program, { workerData, execArgv: [] });
    this.#worker.on('message', (message: ToHost) => this.#receive(message));
    this.#worker.on('error', (cause) => {
      this.failure ??= new KeelsonError(
        'INTERNAL',
        `The worker thread failed: ${messageOf(cause)}`,
        { cause },
      );
    });
    this.stopped = new Promise((resolve) =>
      this.#worker.on('exit', () => {
        this.#end();
        resolve(this.failure);
      }),
    );
  }

  /** Why no call can be made any more, once that is so. */
  get endReason(): KeelsonError | undefined {
    if (!this.#hasEnded) return undefined;
    return this.failure ?? new KeelsonError('CLOSED', 'The node has stopped');
  }

  /** Opens a way for the calls of clients. */
  connect(): Pipe {
    const { port1, port2: port } = new MessageChannel();
    this.#worker.postMessage({ type: 'connect', port } satisfies ToWorker, [port]);
    return new PortPipe(port1);
  }

  waitReady(options: WaitOptions): Promise<Leader> {
    return this.#call('waitReady', options) as Promise<Leader>;
  }

  metrics(): Promise<string> {
    return this.#call('metrics', {}) as Promise<string>;
  }

  snapshot(options: WaitOptions): Promise<TakenSnapshot> {
    return this.#call('snapshot', options) as Promise<TakenSnapshot>;
  }

  async leave(options: WaitOptions): Promise<void> {
    await this.#call('leave', options);
    await this.stopped;
  }

  async stop({ handOver }: StopOptions, beforeStop?: Promise<unknown>): Promise<void> {
    if (!this.isStopped) {
      this.isStopped = true;
      await beforeStop;
      this.#tell({ type: 'stop', handOver });
    }
    await this.stopped;
  }

  #call(method: Method, { signal, timeoutMs }: WaitOptions): Promise<unknown> {
    const number = ++this.#lastNumber;
    let stopListening: (() => void) | undefined;
    return new Promise((resolve, reject) => {
      checkWaitOptions({ signal, timeoutMs });
      if (this.endReason) throw this.endReason;
      this.#waiting.set(number, {
        resolve,
        reject: (error) =>
          reject(signal?.aborted && error.code === 'ABORTED' ? abortedError(signal) : error),
      });
      stopListening = signal && onAbort(signal, () => this.#tell({ type: 'abort', number }));
      try {
        this.#tell({ type: 'call', number, method, timeoutMs });
      } catch (error) {
        this.#take(number)?.reject(new KeelsonError('INVALID_REQUEST', messageOf(error)));
      }
    }).finally(() => stopListening?.());
  }

  #receive(message: ToHost): void {
    if (message.type === 'started') {
      ({ id: this.id, peerAddress: this.peerAddress, clientAddress: this.clientAddress } = message);
      this.bound = message.bound;
      if (message.gossip) {
        const call = this.#call.bind(this);
        this.#mirror = new GossipMirror(message.gossip, call, this.#gossipHooks, this.#logger);
        this.gossip = new NodeGossip(this.#mirror);
      }
      this.leader.set(message.leader);
      this.membership.set(message.membership);
      this.#take(0)?.resolve(undefined);
    } else if (message.type === 'gossip') {
      this.#tell({ type: 'gossipRead' });
      this.#mirror?.take(message.news);
    } else if (message.type === 'leader') {
      this.leader.set(message.leader);
    } else if (message.type === 'membership') {
      this.membership.set(message.membership);
    } else if (message.type === 'answer') {
      const waiting = this.#take(message.number);
      if (message.failure) waiting?.reject(errorOf(message.failure));
      else waiting?.resolve(message.value);
    } else if (message.type === 'log') {
      this.#tell({ type: 'logged' });
      this.#logger?.[message.level](message.fields, message.message);
    } else {
      this.isStopped = true;
      this.failure = message.failure && errorOf(message.failure);
      void this.#worker.terminate();
    }
  }

  #end(): void {
    this.isStopped = this.#hasEnded = true;
    for (const number of this.#waiting.keys())
      this.#take(number)?.reject(this.endReason as KeelsonError);
    if (this.leader.state) this.leader.set(undefined);
    this.leader.end();
    this.membership.end();
    this.#mirror?.events.end();
  }

  #take(number: number): Waiting | undefined {
    const waiting = this.#waiting.get(number);
    this.#waiting.delete(number);
    return waiting;
  }

  #tell(message: ToWorker): void {
    this.#worker.postMessage(message);
  }
}

function checkCanCross(settings: Settings): void {
  const { gossip, storage, transport } = settings;
  const holders = {
    ...Object.fromEntries(
      Object.entries(settings).filter(([, value]) => typeof value === 'function'),
    ),
    storage: typeof storage === 'string' ? undefined : storage,
    transport,
    'gossip.transport': gossip?.transport,
    // It must answer at once, and the host may be blocked.
    'gossip.hooks.localState': gossip?.hooks?.localState,
  };
  const [name] = Object.entries(holders).find(([, value]) => value !== undefined) ?? [];
  if (name)
    throw invalidConfig(
      `Option ${name} holds a function, which cannot be passed to thread: 'worker'`,
    );
}
