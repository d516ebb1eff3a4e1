import { KeelsonError } from '../base/errors.ts';
import { throttledWarning } from '../platform/throttled-warning.ts';
import type { NodeId } from '../protocol/ids.ts';
import type {
  Greeting,
  IdentityRequest,
  Introduction,
  PeerIdentity,
} from '../transport/transport.ts';
import { MemberSurvey } from './identity/member-survey.ts';
import { PeerStarts } from './identity/peer-starts.ts';
import type { NodeContext } from './node-context.ts';

/** The other members, from one node: where they are, and whether each is who it claims to be. */
export class Peers {
  /** Every other group lives on members of the main one. */
  ids: NodeId[] = [];
  readonly #host: NodeContext;
  readonly #given: ReadonlyMap<NodeId, string> | undefined;
  /** Found at run time. They come before those that were given, and those in the log. */
  readonly #found = new Map<NodeId, string>();
  readonly #starts: PeerStarts;
  readonly #survey: MemberSurvey;
  readonly #warnOfRival: (fields: Record<string, unknown>) => void;

  constructor(host: NodeContext, given: ReadonlyMap<NodeId, string> | undefined) {
    const { clock, logger } = host.platform;
    this.#host = host;
    this.#given = given;
    this.#starts = new PeerStarts(host, (id) => this.#listed().get(id) ?? given?.get(id));
    this.#survey = new MemberSurvey(host, () => new Map([...this.#listed(), ...this.#found]));
    this.#warnOfRival = throttledWarning(
      logger,
      'another node claims to be this member, and is refused',
      clock,
    );
  }

  get introduction(): Introduction {
    const { history, identity, met } = this.#host;
    const { startCount, runs } = identity;
    return { ...met.own, startCount, runs, historyId: history.committedId };
  }

  /** False if that is no news. */
  found(id: NodeId, address: string): boolean {
    if (!this.ids.includes(id) || this.#found.get(id) === address) return false;
    this.#found.set(id, address);
    return true;
  }

  /** Has the transport follow the membership. */
  connect(): void {
    const listed = this.#listed();
    listed.delete(this.#host.id);
    this.ids = [...listed.keys()];
    for (const id of this.#found.keys()) if (!listed.has(id)) this.#found.delete(id);
    this.#host.transport.setPeers(new Map([...listed, ...this.#found]));
  }

  tick(nowMs: number): void {
    this.#starts.tick(nowMs);
    this.#survey.tick(nowMs);
  }

  greeted(id: NodeId, greeting: Greeting): void {
    const { history, met, version } = this.#host;
    if (history.isOther(greeting.historyId)) {
      const problem = `Node ${id} is of another history than node ${this.#host.id}`;
      throw new KeelsonError(
        'CLUSTER_MISMATCH',
        `${problem}: one of them was founded again, or restored`,
      );
    }
    this.#starts.greeted(id, greeting);
    met.greeted(id, greeting);
    version.checkCanRun(`Node ${id}`, greeting);
  }

  refused({ code, message }: KeelsonError): void {
    if (code === 'DIRECTORY_MISMATCH') this.#host.identity.reincarnate(message);
    else if (code === 'MEMBER_EXISTS') this.#host.failed(new KeelsonError(code, message));
  }

  identify({ id: asker, rival }: IdentityRequest): PeerIdentity {
    const { application, clusterId, hasData, history, id, identity, incarnation } = this.#host;
    const run = identity.runs.at(-1) ?? '';
    if (rival?.id === id && rival.run !== run)
      this.#warnOfRival({ address: rival.address.slice(0, 256) });
    return {
      id,
      clusterId,
      application,
      incarnation,
      run,
      hasData: hasData(),
      historyId: history.committedId,
      listedAddress: this.#listed().get(asker),
    };
  }

  /** Each member's address, as it was given or else as the log has it. */
  #listed(): Map<NodeId, string> {
    const listed = new Map<NodeId, string>();
    for (const { id, address: logged } of this.#host.mainRaft?.membership.members ?? []) {
      const address = this.#given?.get(id) ?? logged;
      if (address !== undefined) listed.set(id, address);
    }
    return listed;
  }
}
