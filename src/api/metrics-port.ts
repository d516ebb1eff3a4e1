import { DEFAULT_TIMEOUT_MS } from '../base/wait.ts';
import { Caller } from '../client/calls/caller.ts';
import { LocalChannel } from '../client/calls/local-channel.ts';
import type { ClientPortSetup } from './client-port.ts';
import { detectProtocol } from './detect-protocol.ts';
import { addEtcdProbes } from './etcd/gateway/probes.ts';
import { StoreAdapter } from './etcd/store-adapter.ts';
import { HttpServer } from './http/http-server.ts';
import { addProbes } from './http/probes.ts';
import type { HttpRoutes } from './http/routes.ts';

/** Serves the probes and the metrics. The port has no TLS, so nothing that touches data belongs here. */
export function serveMetrics(setup: Omit<ClientPortSetup, 'outgoingTls'>): {
  close(): Promise<void>;
} {
  const { platform, listener, service, health, allowedHosts } = setup;
  const caller = new Caller(new LocalChannel(service), platform, DEFAULT_TIMEOUT_MS);
  const adapter = new StoreAdapter({ ...setup, caller });
  const routes: HttpRoutes = new Map();
  addProbes(routes, service, health);
  addEtcdProbes(routes, adapter, health);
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
      caller.close();
      adapter.close();
      server.close();
    },
  };
}
