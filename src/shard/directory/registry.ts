import { KeelsonError } from '../../base/errors.ts';
import { Topic } from '../../base/topic.ts';
import { countingDown, DEFAULT_TIMEOUT_MS, onAbort, type WaitOptions } from '../../base/wait.ts';
import { Calls } from '../../client/calls/calls.ts';
import type { Group } from '../../node/group.ts';
import type { Node } from '../../node/node.ts';
import { withDeadline } from '../../platform/deadline.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Member } from '../../raft/membership.ts';
import { type Directory, type DirectoryCommand, encodeCommand, type Outcome } from './directory.ts';
import type { MetadataCommand, MetadataResult } from './metadata-map.ts';

/** This node's copy of the directory, and the calls that change it. */
export class Registry {
  readonly node: Node;
  readonly group: Group<Outcome>;
  readonly directory: Directory;
  /** Told when the directory has changed, this node has acted on it, or the node has stopped. */
  readonly changed = new Topic<void>();
  /** With no command, a call only waits until the copy is up to date. */
  readonly #calls: Calls<DirectoryCommand | undefined, Outcome>;

  constructor(node: Node, group: Group<Outcome>, directory: Directory) {
    this.node = node;
    this.group = group;
    this.directory = directory;
    group.applied.subscribe(() => this.changed.publish());
    this.#calls = new Calls<DirectoryCommand | undefined, Outcome>({
      platform: node.host.platform,
      timeoutMs: DEFAULT_TIMEOUT_MS,
      isWrite: (command) => command !== undefined,
      bytesOf: (command) => (command?.type === 'metadata' ? (command.value?.length ?? 0) : 0),
      target: {
        get appliedIndex(): number {
          return group.appliedIndex;
        },
        send(command, id, reply): undefined {
          if (command)
            group.write(id as RequestId, encodeCommand(command), reply, { forwards: true });
          else
            group.catchUp({ resolve: () => reply.resolve(null), reject: (e) => reply.reject(e) });
        },
      },
    });
  }

  /** The nodes of the cluster, as the founding entry of a group would name them. */
  get nodes(): Member[] {
    return this.group.membership.members
      .filter(({ isLeaving }) => !isLeaving)
      .map(({ id, address, incarnation }) => ({ id, address, incarnation }));
  }

  /**
   * Those that a group may be founded on. A learner that has had none of the log takes a new
   * incarnation at each start, and a group that named the old one might never have a quorum.
   */
  get founders(): Member[] {
    return this.nodes.filter(
      ({ id, incarnation }) =>
        this.group.membership.voters.includes(id) || (incarnation !== undefined && this.isUp(id)),
    );
  }

  nodeOf(id: NodeId): Member {
    const node = this.nodes.find((each) => each.id === id);
    if (node) return node;
    throw new KeelsonError('UNKNOWN_MEMBER', `The cluster has no node ${id}`);
  }

  /** Where a new group of this size may go: on nodes that are up, if there are enough. */
  candidatesFor(size: number): Member[] {
    const open = this.founders.filter(({ id }) => !this.directory.draining.has(id));
    const up = open.filter(({ id }) => this.isUp(id));
    return (
      [up, open].find((nodes) => nodes.length >= Math.min(size, open.length || 1)) ?? this.founders
    );
  }

  cannotTake(node: NodeId): KeelsonError {
    return new KeelsonError(
      'UNSAFE_CHANGE',
      `Node ${node} is down or drained, so it cannot be given a replica`,
    );
  }

  isUp(node: NodeId): boolean {
    return node === this.node.host.id || this.node.host.liveness.has(node);
  }

  /** Resolves once the command has been applied on this node. */
  async propose(command: DirectoryCommand, options: WaitOptions = {}): Promise<void> {
    await this.#change(command, options);
  }

  async changeMetadata(command: MetadataCommand, options: WaitOptions): Promise<MetadataResult> {
    return (await this.#change(command, options)) as MetadataResult;
  }

  get isAtSecondVersion(): boolean {
    return this.node.host.version.current >= 2;
  }

  /**
   * Fails if a member holds the cluster at version 1. New founders are there too, until they have all
   * met, and that is waited for. Gives the options with what is left of their time.
   */
  async needSecondVersion(what: string, options: WaitOptions): Promise<WaitOptions> {
    if (this.isAtSecondVersion) return options;
    const { platform, version } = this.node.host;
    const left = countingDown(platform.clock, options);
    await this.refresh(options);
    const isDecided = (): boolean => this.isAtSecondVersion || version.holder !== undefined;
    await this.until(
      isDecided,
      'the cluster is not at version 2, for which every member must be up',
      left(),
    );
    if (this.isAtSecondVersion) return left();
    throw version.tooEarlyFor(what);
  }

  async refresh(options: WaitOptions = {}): Promise<void> {
    await this.#call(undefined, options);
  }

  /** Waits for the directory to reach a state. `what` completes the sentence of a timeout. */
  until(isReached: () => boolean, what: string, options: WaitOptions): Promise<void> {
    const late = (ms: number): KeelsonError =>
      new KeelsonError('CLUSTER_UNAVAILABLE', `After ${ms} ms, ${what}`);
    const wait = (signal: AbortSignal): Promise<void> =>
      new Promise((resolve, reject) => {
        const check = (): void => {
          if (this.group.stopReason) reject(this.group.stopReason);
          else if (isReached()) resolve();
        };
        onAbort(signal, this.changed.subscribe(check));
        check();
      });
    return withDeadline(this.node.host.platform.clock, options, late, wait);
  }

  close(): void {
    this.#calls.close();
    this.changed.publish();
  }

  async #change(command: DirectoryCommand, options: WaitOptions): Promise<MetadataResult | null> {
    const outcome = await this.#call(command, options);
    if (outcome && 'code' in outcome) throw new KeelsonError(outcome.code, outcome.message);
    return outcome;
  }

  #call(command: DirectoryCommand | undefined, options: WaitOptions): Promise<Outcome> {
    return new Promise(
      (resolve, reject) => void this.#calls.start(command, options, { resolve, reject }),
    );
  }
}
