import type { Router } from '../router.ts';
import { serveAuth } from './auth.ts';
import type { Bridge } from './bridge.ts';
import { serveCluster } from './cluster.ts';
import { serveElections, serveLocks } from './coordination.ts';
import { addHealthRoutes } from './health.ts';
import { serveKeys } from './keys.ts';
import { serveLeases } from './leases.ts';
import { serveMaintenance } from './maintenance.ts';
import { Methods } from './methods.ts';
import { serveWatches } from './watch-stream.ts';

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
export function addEtcdRoutes(router: Router, bridge: Bridge): void {
  const methods = new Methods(router, bridge);
  for (const serve of SERVICES) serve(methods, bridge);
  addHealthRoutes(router, bridge);
}
