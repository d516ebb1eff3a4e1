import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { ERROR_NUMBERS, KeelsonError, messageOf } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import {
  type Address,
  formatAddress,
  parseAddress,
  socketPathOf,
} from '../../platform/sockets/address.ts';
import { openSocket } from '../../platform/sockets/open-socket.ts';
import type { TlsSource } from '../../platform/sockets/tls.ts';
import { type Requester, TOKEN_HEADER } from './endpoint.ts';
import type { Calls, Input, Output } from './messages.ts';

/** Short, since the picture of the cluster waits for its slowest node. */
export const REPORT_TIMEOUT_MS = 1000;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

type Target = Address & { readonly socketPath?: string };

/** Makes the console's calls on other nodes, in the name of the requester. */
export class OtherNodes {
  readonly #clock: Clock;
  readonly #agent: Agent;

  constructor(clock: Clock, tls: TlsSource | undefined) {
    this.#clock = clock;
    // An idle connection is given up here before the other side would close it under a call.
    this.#agent = Object.assign(new Agent({ keepAlive: true, timeout: 2000, maxSockets: 64 }), {
      createConnection: ({ socketPath, host, port }: Target): Socket =>
        openSocket(
          socketPath ? `unix:${socketPath}` : formatAddress({ host, port }),
          tls,
          'http/1.1',
        ),
    });
  }

  /** Fails as the node did, or with `CONNECTION_TIMEOUT` if it gave no answer. */
  ask<Name extends keyof Calls>(
    address: string,
    name: Name,
    input: Input<Name>,
    { token, signal }: Requester,
    timeoutMs = REPORT_TIMEOUT_MS,
  ): Promise<Output<Name>> {
    const silent = (why: string): KeelsonError =>
      new KeelsonError('CONNECTION_TIMEOUT', `No answer from ${address}: ${why}`);
    const timedOut = (): KeelsonError => silent(`${timeoutMs} ms have passed`);
    return withDeadline(this.#clock, { signal, timeoutMs }, timedOut, async (ended) => {
      const { isOk, answer } = await this.#post(address, name, input, {
        token,
        signal: ended,
      }).catch((error) => Promise.reject(silent(error.code ?? messageOf(error))));
      if (isOk) return answer as Output<Name>;
      const { code, message } = answer as KeelsonError;
      throw new KeelsonError(Object.hasOwn(ERROR_NUMBERS, code) ? code : 'INTERNAL', message);
    });
  }

  close(): void {
    this.#agent.destroy();
  }

  async #post(
    address: string,
    name: string,
    input: object,
    { token, signal }: Requester,
  ): Promise<{ isOk: boolean; answer: unknown }> {
    const socketPath = socketPathOf(address);
    const outgoing = request({
      ...(socketPath ? { socketPath } : parseAddress(address)),
      agent: this.#agent,
      method: 'POST',
      path: `/api/${name}`,
      headers: token === undefined ? {} : { [TOKEN_HEADER]: token },
      signal,
    });
    // A failure after the answer has begun is also told to its reader below.
    outgoing.on('error', () => {}).end(JSON.stringify(input));
    const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
    let text = '';
    for await (const piece of response.setEncoding('utf8')) {
      text += piece;
      if (text.length > MAX_ANSWER_BYTES) throw new Error('the answer is too large');
    }
    return { isOk: response.statusCode === 200, answer: JSON.parse(text) };
  }
}
