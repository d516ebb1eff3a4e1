import type { Router } from '../router.ts';
import { Methods } from './methods.ts';
import { serveAuth } from './services/auth.ts';
import { serveCluster } from './services/cluster.ts';
import { serveElections, serveLocks } from './services/coordination.ts';
import { addHealthRoutes } from './services/health.ts';
import { serveKeys } from './services/keys.ts';
import { serveLeases } from './services/leases.ts';
import { serveMaintenance } from './services/maintenance.ts';
import { serveWatches } from './services/watch.ts';
import type { StoreAdapter } from './store-adapter.ts';

const SERVICES = [
  serveKeys,
  serveWatches,
  serveLeases,
  serveAuth,
  serveCluster,
  serveMaintenance,
  serveLocks,
  serveElections,
];

/** etcd's gRPC services. docs/etcd.md lists them, and where they differ from etcd's own. */
export function addEtcdRoutes(router: Router, adapter: StoreAdapter): void {
  const methods = new Methods(router, adapter);
  for (const serve of SERVICES) serve(methods, adapter);
  addHealthRoutes(router, adapter);
}
