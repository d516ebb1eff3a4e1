import type { KeelsonError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import type { TlsSource } from '../../platform/sockets/tls.ts';
import type { Requester } from './endpoint.ts';
import type { NodeReport } from './messages.ts';
import { OtherNodes, REPORT_TIMEOUT_MS } from './other-nodes.ts';

/** How to reach each port of the other members, when their client ports use TLS. */
export interface OutgoingTls {
  readonly client: TlsSource;
  readonly peer: TlsSource | undefined;
}

/**
 * Asks other members for their reports. A node may know neither the authority of their client
 * ports nor have a certificate that those accept, but it always has both for the peer port.
 */
export class MemberReports {
  readonly #clock: Clock;
  readonly #clientPorts: OtherNodes;
  readonly #peerPorts: OtherNodes | undefined;

  constructor(clock: Clock, tls: OutgoingTls | undefined) {
    this.#clock = clock;
    this.#clientPorts = new OtherNodes(clock, tls?.client);
    this.#peerPorts = tls?.peer && new OtherNodes(clock, tls.peer);
  }

  async ask(
    clientAddress: string,
    peerAddress: string | undefined,
    requester: Requester,
  ): Promise<NodeReport> {
    if (!this.#peerPorts || peerAddress === undefined)
      return this.#clientPorts.ask(clientAddress, 'node', {}, requester);
    const endMs = this.#clock.monotonicMs() + REPORT_TIMEOUT_MS;
    try {
      return await this.#peerPorts.ask(peerAddress, 'node', {}, requester);
    } catch (error) {
      // An older release serves only gRPC to its peers.
      const leftMs = Math.floor(endMs - this.#clock.monotonicMs());
      if ((error as KeelsonError).code !== 'CONNECTION_TIMEOUT' || leftMs <= 0) throw error;
      return this.#clientPorts.ask(clientAddress, 'node', {}, requester, leftMs);
    }
  }

  close(): void {
    this.#clientPorts.close();
    this.#peerPorts?.close();
  }
}
