import { Caller } from '../client/caller.ts';
import { LocalChannel } from '../client/local-channel.ts';
import type { Service } from '../kv/service.ts';
import type { Listener } from '../platform/listener.ts';
import type { Platform } from '../platform/platform.ts';
import { DEFAULT_TIMEOUT_MS } from '../platform/wait.ts';
import { RpcServer } from '../transport/grpc/rpc-server.ts';
import { addNativeRoutes } from './native/routes.ts';
import { Router } from './router.ts';

/** Room beside the largest request, for the rest of its batch. */
const MESSAGE_SLACK_BYTES = 4 * 1024 * 1024;

export interface ClientPortSetup {
  readonly platform: Platform;
  readonly listener: Listener;
  readonly service: Service;
}

/** Serves every API on the client listener. */
export function serveClients({ platform, listener, service }: ClientPortSetup): {
  close(): Promise<void>;
} {
  const caller = new Caller(new LocalChannel(service), platform, DEFAULT_TIMEOUT_MS);
  const router = new Router();
  addNativeRoutes(router, service, caller, platform);

  const server = new RpcServer(router, service.view().limits.maxRequestBytes + MESSAGE_SLACK_BYTES);
  listener.accept((socket) => server.accept(socket));
  return {
    async close(): Promise<void> {
      caller.close();
      server.close();
    },
  };
}
