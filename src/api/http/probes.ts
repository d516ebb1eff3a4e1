import { messageOf } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Latency } from '../../kv/serving/call-counts.ts';
import type { Service } from '../../protocol/service.ts';
import type { HttpAnswer, HttpHandler, HttpRoutes } from './routes.ts';

/** Under the one second that Kubernetes gives a probe by default. */
const PROBE_TIMEOUT_MS = 900;
const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** What a node tells of its own health. */
export interface NodeHealth {
  readonly isStopped: boolean;
  waitReady(options: WaitOptions): Promise<unknown>;
  metrics(): Promise<string>;
  latencies(): readonly Latency[];
}

/** The paths that load balancers, supervisors and Prometheus ask for. They need no login. */
export function addProbes(routes: HttpRoutes, service: Service, health: NodeHealth): void {
  const probe = (path: string, handle: HttpHandler): void =>
    void routes.set(path, { method: 'GET', isPublic: true, handle });

  const readiness = async (signal: AbortSignal): Promise<string | undefined> => {
    if (health.isStopped) return 'This node is stopping';
    if (service.view().leaderId === undefined) return 'There is no leader';
    return health
      .waitReady({ signal, timeoutMs: PROBE_TIMEOUT_MS })
      .then(() => undefined, messageOf);
  };
  const leadership = (): string | undefined => {
    const { id, leaderId } = service.view();
    return id === leaderId ? undefined : 'This node is not the leader';
  };

  routes.set('/metrics', {
    method: 'GET',
    handle: async () => ({ type: METRICS_TYPE, body: await health.metrics() }),
  });
  probe('/livez', () => verdict(undefined));
  probe('/readyz', async ({ signal }) => verdict(await readiness(signal)));
  // A leader that is cut off believes that it leads for a while, so a majority must confirm it.
  probe('/leader', async ({ signal }) =>
    verdict(leadership() ?? (await readiness(signal)) ?? leadership()),
  );
}

function verdict(problem: string | undefined): HttpAnswer {
  return problem === undefined ? { body: 'ok\n' } : { status: 503, body: `${problem}\n` };
}
