import {
  type HealthResponseStatus,
  HealthService,
} from '../../../protocol/generated/etcd_health.ts';
import { decode, encode } from '../../../protocol/protobuf/protobuf.ts';
import { STATUS, StatusError } from '../../../rpc/grpc/status.ts';
import type { Router } from '../../router.ts';
import type { StoreAdapter } from '../store-adapter.ts';

/** gRPC's health service. It speaks for the whole node, so it serves a sharded store too. */
export function addHealthRoutes(router: Router, adapter: StoreAdapter): void {
  const { Check, Watch } = HealthService;
  const statusOf = (service: string): HealthResponseStatus => {
    if (service !== '' && !router.services.includes(service)) return 'serviceUnknown';
    return adapter.hasLeader ? 'serving' : 'notServing';
  };

  router.answer(Check, async ({ service }) => {
    const status = statusOf(service);
    if (status === 'serviceUnknown') throw new StatusError(STATUS.NOT_FOUND, 'unknown service');
    return { status };
  });

  router.streams.set(Watch.path, (pipe) => {
    let service: string | undefined;
    let told: HealthResponseStatus | undefined;
    const tell = (): void => {
      if (service === undefined || pipe.isFull || told === statusOf(service)) return;
      told = statusOf(service);
      pipe.send(encode(Watch.response, { status: told }));
    };
    const stopWatching = adapter.service.onViewChange(tell);
    pipe.listen({
      message(bytes): void {
        try {
          service ??= decode(Watch.request, bytes).service;
          tell();
        } catch (error) {
          stopWatching();
          pipe.close(error as Error);
        }
      },
      drained: tell,
      closed: stopWatching,
    });
  });
}
