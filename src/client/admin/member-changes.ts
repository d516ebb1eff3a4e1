import type { WaitOptions } from '../../base/wait.ts';
import { readAddress, THIS_HOST } from '../../platform/sockets/typed-address.ts';
import { MAX_NODE_ID } from '../../protocol/ids.ts';
import type { MemberChange } from '../../protocol/member-change.ts';
import { invalidArgument, textArgument } from '../arguments.ts';
import { checkOptions, type OptionNames, waitOptions } from '../option-names.ts';

/** A node to make room for, with `cluster.add`. */
export interface NewMember {
  /** Where it will listen for peers. */
  readonly peerAddress: string;
  /** By default the next that has never been used. */
  readonly id?: number | undefined;
  /**
   * Every node begins as a learner. By default it is promoted when that keeps the number of voters
   * odd. A `voter` is promoted as soon as it has caught up, a `learner` by hand, a `replica` never.
   */
  readonly role?: 'voter' | 'learner' | 'replica' | undefined;
}

const MEMBER_FIELDS: OptionNames<NewMember> = { peerAddress: true, id: true, role: true };

export type Change = Omit<MemberChange, 'incarnation'>;

const PROMOTIONS = { voter: 'alone', learner: 'manual', replica: 'never' } as const;

/** Changes the membership. Each call resolves once its change is committed, and is safe to repeat. */
export class MemberChanges {
  readonly #send: (change: Change, options: WaitOptions) => Promise<{ readonly id: number }>;

  /** @internal */
  constructor(send: (change: Change, options: WaitOptions) => Promise<{ readonly id: number }>) {
    this.#send = send;
  }

  /** Makes room for a node, which is then started with `join`. A node can also just join. */
  async add(member: NewMember, options: WaitOptions = {}): Promise<{ readonly id: number }> {
    const { peerAddress, id, role } = checkOptions('cluster.add', member, MEMBER_FIELDS);
    if (role !== undefined && !Object.hasOwn(PROMOTIONS, role))
      throw invalidArgument('role must be voter, learner or replica');
    const address = addressArgument(peerAddress);
    const promotion = role === undefined ? 'paired' : PROMOTIONS[role];
    const added = await this.#send(
      { action: 'add', id: id === undefined ? 0 : idArgument(id), address, promotion },
      waitOptions('cluster.add', options),
    );
    return { id: added.id };
  }

  /** The node learns of it and stops. Fails with `UNSAFE_CHANGE` if no live quorum would be left. */
  remove(id: number, options: WaitOptions = {}): Promise<void> {
    return this.#change('remove', id, undefined, waitOptions('cluster.remove', options));
  }

  /** Makes a learner a voter. */
  promote(id: number, options: WaitOptions = {}): Promise<void> {
    return this.#change('promote', id, undefined, waitOptions('cluster.promote', options));
  }

  /** Makes a voter a learner. It stays one until it is promoted by hand. */
  demote(id: number, options: WaitOptions = {}): Promise<void> {
    return this.#change('demote', id, undefined, waitOptions('cluster.demote', options));
  }

  /** Records that a member listens for peers at another address. */
  async changeAddress(id: number, peerAddress: string, options: WaitOptions = {}): Promise<void> {
    await this.#change(
      'move',
      id,
      addressArgument(peerAddress),
      waitOptions('cluster.changeAddress', options),
    );
  }

  /** Resolves once that voter leads. Writes wait meanwhile, and none fails. */
  transferLeadership(id: number, options: WaitOptions = {}): Promise<void> {
    return this.#change(
      'transfer',
      id,
      undefined,
      waitOptions('cluster.transferLeadership', options),
    );
  }

  async #change(
    action: Change['action'],
    id: number,
    address: string | undefined,
    options: WaitOptions,
  ): Promise<void> {
    await this.#send({ action, id: idArgument(id), address, promotion: 'paired' }, options);
  }
}

export function idArgument(id: number): number {
  if (Number.isInteger(id) && id >= 1 && id <= MAX_NODE_ID) return id;
  throw invalidArgument(`A node id is a whole number from 1 to ${MAX_NODE_ID}, not ${String(id)}`);
}

function addressArgument(input: string): string {
  return readAddress(textArgument('peer address', input).trim(), THIS_HOST).address;
}
