import { KeelsonError } from '../base/errors.ts';
import type { Transport } from './transport.ts';

/** The transport of a node that has no peers and opens no port for them. */
export function noTransport(clientAddress: string | undefined): Transport {
  return {
    start(): void {},
    join: () =>
      Promise.reject(new KeelsonError('INVALID_CONFIG', 'A node that joins needs listenPeer')),
    identify: async () => undefined,
    setPeers(): void {},
    send(): void {},
    clientAddressOf: (): string | undefined => clientAddress,
    async close(): Promise<void> {},
  };
}
