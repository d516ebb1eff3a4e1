import type { Status } from '../kv/requests.ts';
import type { MemberStatus } from '../node/status.ts';
import type { WaitOptions } from '../platform/wait.ts';
import type { Caller } from './caller.ts';

/** The cluster behind a client. */
export class Cluster {
  readonly #caller: Caller;

  /** @internal */
  constructor(caller: Caller) {
    this.#caller = caller;
  }

  /** The view of the node that this client talks to. It answers even with no leader. */
  async status(options: WaitOptions = {}): Promise<Status> {
    return (await this.#caller.call({ type: 'status' }, options)).status;
  }

  /** Every member, in order of id. */
  async members(options: WaitOptions = {}): Promise<readonly MemberStatus[]> {
    return (await this.status(options)).members;
  }
}
