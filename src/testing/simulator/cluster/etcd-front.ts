import { addEtcdRoutes } from '../../../api/etcd/routes.ts';
import { StoreAdapter } from '../../../api/etcd/store-adapter.ts';
import { Router } from '../../../api/router.ts';
import { DEFAULT_TIMEOUT_MS } from '../../../base/wait.ts';
import { Caller } from '../../../client/calls/caller.ts';
import { LocalChannel } from '../../../client/calls/local-channel.ts';
import type { Platform } from '../../../platform/platform.ts';
import { WatchService } from '../../../protocol/generated/etcd_watch.ts';
import type { Service } from '../../../protocol/service.ts';
import type { Pipe } from '../../../rpc/pipe.ts';

const PROGRESS_INTERVAL_MS = 300;

export const etcdWatchAddressOf = (clientAddress: string): string => `etcd-${clientAddress}`;

/** The routes of etcd's API on a simulated node. */
export function etcdRouter(service: Service, platform: Platform): Router {
  const router = new Router();
  const caller = new Caller(new LocalChannel(service), platform, DEFAULT_TIMEOUT_MS);
  const tls = { client: false, peer: false };
  const setup = { platform, service, caller, tls, progressIntervalMs: PROGRESS_INTERVAL_MS };
  addEtcdRoutes(router, new StoreAdapter(setup));
  return router;
}

/** Serves each pipe as a call of etcd's `Watch`, with no gRPC around it. */
export function etcdWatchServer(service: Service, platform: Platform): (pipe: Pipe) => void {
  let router: Router | undefined;
  return (pipe) => {
    router ??= etcdRouter(service, platform);
    const call = { header: (): undefined => undefined, signal: new AbortController().signal };
    router.streams.get(WatchService.Watch.path)?.(pipe, call);
  };
}
