import type { ClientPortSetup } from './client-port.ts';
import { detectProtocol } from './detect-protocol.ts';
import { addEtcdProbes } from './etcd/gateway/probes.ts';
import { HttpServer } from './http/http-server.ts';
import { addProbes } from './http/probes.ts';
import type { HttpRoutes } from './http/routes.ts';

type MetricsPortSetup = Pick<
  ClientPortSetup,
  'platform' | 'listener' | 'service' | 'health' | 'allowedHosts'
>;

/** Serves the probes and the metrics. The port has no TLS, so nothing that touches data belongs here. */
export function serveMetrics(setup: MetricsPortSetup): {
  close(): Promise<void>;
} {
  const { platform, listener, service, health, allowedHosts } = setup;
  const routes: HttpRoutes = new Map();
  addProbes(routes, service, health);
  addEtcdProbes(routes, service, health);
  const server = new HttpServer({ routes, maxBodyBytes: 0, allowedHosts, logger: platform.logger });
  let isClosed = false;
  listener.accept((socket) =>
    detectProtocol(socket, (found) =>
      isClosed || found !== 'http' ? socket.destroy() : server.accept(socket),
    ),
  );
  return {
    async close(): Promise<void> {
      isClosed = true;
      server.close();
    },
  };
}
