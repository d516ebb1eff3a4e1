import type { Socket } from 'node:net';
import { DEFAULT_TIMEOUT_MS } from '../base/wait.ts';
import { Caller } from '../client/calls/caller.ts';
import { LocalChannel } from '../client/calls/local-channel.ts';
import type { Platform } from '../platform/platform.ts';
import type { Listener } from '../platform/sockets/listener.ts';
import { KeelsonService } from '../protocol/generated/keelson.ts';
import type { Service } from '../protocol/service.ts';
import { ReadBudget } from '../rpc/grpc/read-budget.ts';
import { RpcServer } from '../rpc/grpc/rpc-server.ts';
import { addConsole, type ConsoleSetup } from './console/node-console.ts';
import { detectProtocol } from './detect-protocol.ts';
import { etcdError } from './etcd/errors.ts';
import { addGateway } from './etcd/gateway/gateway.ts';
import { addEtcdProbes } from './etcd/gateway/probes.ts';
import { addEtcdRoutes } from './etcd/routes.ts';
import { StoreAdapter, type StoreAdapterSetup } from './etcd/store-adapter.ts';
import { HttpServer } from './http/http-server.ts';
import { addProbes, type NodeHealth } from './http/probes.ts';
import type { HttpRoutes } from './http/routes.ts';
import { addNativeRoutes } from './native/routes.ts';
import { addReflection } from './reflection.ts';
import { Router } from './router.ts';

/** Room beside the largest request, for the rest of its batch. */
const MESSAGE_SLACK_BYTES = 4 * 1024 * 1024;
/** Enough for a call to outlast an election. A call that waits for a lock is cut off after it. */
const DRAIN_MS = 3000;
const MAX_REPORT_REQUEST_BYTES = 1024;

export interface ClientPortSetup {
  readonly platform: Platform;
  readonly listener: Listener;
  readonly service: Service;
  readonly health: NodeHealth;
  readonly tls: StoreAdapterSetup['tls'];
  readonly progressIntervalMs: StoreAdapterSetup['progressIntervalMs'];
  readonly outgoingTls: ConsoleSetup['outgoingTls'];
  /** The names that HTTP requests may call this node by. */
  readonly allowedHosts: readonly string[];
}

export interface ClientPort {
  /** Takes an HTTP connection from the peer port, on which another node's console asks for a report. */
  acceptFromPeer(socket: Socket): void;
  /** Takes no more connections or calls. If calls are in flight, resolves when they are answered, or too late. */
  drain(): Promise<void> | undefined;
  close(): Promise<void>;
}

/** Serves every API on the client listener. */
export function serveClients(setup: ClientPortSetup): ClientPort {
  const { platform, listener, service, health, allowedHosts } = setup;
  const caller = new Caller(new LocalChannel(service), platform, DEFAULT_TIMEOUT_MS);
  const router = new Router();
  const routes: HttpRoutes = new Map();
  const adapter = new StoreAdapter({ ...setup, caller });
  addEtcdRoutes(router, adapter);
  // Before our own service is added, whose long polls would pass for slow calls.
  health.callMeter?.measure(router);
  addNativeRoutes(router, service, caller, platform);
  addReflection(router);
  addProbes(routes, service, health);
  const webConsole = addConsole(routes, caller, setup);

  const maxMessageBytes = service.view().limits.maxRequestBytes + MESSAGE_SLACK_BYTES;
  // JSON carries bytes in base64.
  const maxBodyBytes = Math.ceil((maxMessageBytes * 4) / 3);
  addGateway(routes, router, maxBodyBytes);
  addEtcdProbes(routes, service, health);
  const http = new HttpServer({ routes, maxBodyBytes, allowedHosts, logger: platform.logger });
  const grpc = new RpcServer(router, maxMessageBytes, {
    budget: new ReadBudget(platform.clock),
    ownPath: KeelsonService.Calls.path,
    serveOther: (request) => http.acceptStream(request),
  });
  const servers = { http2: grpc, http };
  const reports = new HttpServer({
    routes: new Map([...routes].filter(([path]) => path === '/api/node')),
    maxBodyBytes: MAX_REPORT_REQUEST_BYTES,
    allowedHosts,
    logger: platform.logger,
  });
  let isClosed = false;
  listener.accept((socket) =>
    detectProtocol(socket, (found) =>
      isClosed ? socket.destroy() : servers[found].accept(socket),
    ),
  );
  return {
    acceptFromPeer: (socket) => void (isClosed ? socket.destroy() : reports.accept(socket)),
    drain(): Promise<void> | undefined {
      isClosed = true;
      const awaited = [...grpc.drain(etcdError('stopped')), ...http.drain()];
      if (awaited.length === 0) return undefined;
      return new Promise((resolve) => {
        const timer = platform.clock.after(DRAIN_MS, resolve);
        void Promise.all(awaited).then(() => resolve(timer.cancel()));
      });
    },
    async close(): Promise<void> {
      caller.close();
      adapter.close();
      webConsole.close();
      isClosed = true;
      grpc.close();
      http.close();
      reports.close();
    },
  };
}
