import type { Service } from '../../../protocol/service.ts';
import { ALARM_NAMES } from '../../../protocol/store-status.ts';
import type { NodeHealth } from '../../http/probes.ts';
import { type HttpCall, type HttpRoutes, json } from '../../http/routes.ts';
import { alarmsIn } from '../alarms.ts';
import { ETCD_VERSION } from '../store-adapter.ts';

const HEALTH_TIMEOUT_MS = 1000;

/** `/version` and `/health`, as etcd answers them. */
export function addEtcdProbes(routes: HttpRoutes, service: Service, health: NodeHealth): void {
  const versions = { etcdserver: ETCD_VERSION, etcdcluster: ETCD_VERSION.replace(/\d+$/, '0') };
  const problemOf = async ({ query, signal }: HttpCall): Promise<string | undefined> => {
    const alarm = alarmsIn(service.status())
      .map(({ kind }) => ALARM_NAMES[kind])
      .find((name) => !query.getAll('exclude').includes(name));
    if (alarm) return `ALARM ${alarm}`;
    if (query.get('serializable') === 'true') return undefined;
    if (service.view().leaderId === undefined) return 'RAFT NO LEADER';
    return health.waitReady({ signal, timeoutMs: HEALTH_TIMEOUT_MS }).then(
      () => undefined,
      () => 'RANGE ERROR:etcdserver: request timed out',
    );
  };
  routes.set('/version', { method: 'GET', isPublic: true, handle: () => json(versions) });
  routes.set('/health', {
    method: 'GET',
    isPublic: true,
    async handle(call) {
      const reason = await problemOf(call);
      return reason === undefined
        ? json({ health: 'true' })
        : json({ health: 'false', reason }, 503);
    },
  });
}
