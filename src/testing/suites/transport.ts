import { invalidConfig } from '../../config/schema.ts';
import { isPeerTransport } from '../../transport/peer-transport.ts';
import type { SuiteCheck } from './storage.ts';
import { CLUSTER_CHECKS } from './transport-cluster.ts';
import { CONNECTION_CHECKS } from './transport-connections.ts';
import { TransportFixture, type TransportSubject } from './transport-fixture.ts';

export type { TransportSubject };

/** The transport that the suite is to check. */
export interface TransportSuiteOptions {
  /** Makes a transport, and addresses on it that nothing uses. Each check has its own. */
  create(): TransportSubject | Promise<TransportSubject>;
  /** How long a check waits for any one thing. 20,000 by default. */
  readonly timeoutMs?: number | undefined;
}

/** The checks that a `PeerTransport` must pass, for any test runner. */
export function transportSuite({
  create,
  timeoutMs = 20_000,
}: TransportSuiteOptions): SuiteCheck[] {
  if (typeof create !== 'function')
    throw invalidConfig('A transport suite needs the function create');
  return Object.entries({ ...CONNECTION_CHECKS, ...CLUSTER_CHECKS }).map(([name, check]) => ({
    name,
    async run(): Promise<void> {
      const subject = await create();
      const fixture = new TransportFixture(subject, timeoutMs);
      try {
        if (!isPeerTransport(subject.transport) || !(subject.addresses?.length >= 3))
          throw invalidConfig(
            'create must give a transport, with listen and connect, and three addresses',
          );
        await check(fixture);
      } finally {
        await fixture.close();
      }
    },
  }));
}
