import { unless } from './actor.ts';
import type { Workload } from './workload.ts';

const ifTooOld = unless('UNSUPPORTED_VERSION');

/** For a workload that needs version 2 of the cluster. Until a run has come to that, it does nothing. */
export function afterUpgrade<Client>(workload: Workload<Client>): Workload<Client> {
  return {
    ...workload,
    begin(context) {
      const run = workload.begin(context);
      const [read, reopen] = [run.read?.bind(run), run.reopen?.bind(run)];
      return {
        step: (...given) => run.step(...given).catch(ifTooOld),
        ...(read && { read: (...given) => read(...given).catch(ifTooOld) }),
        ...(reopen && { reopen }),
        verify: (client) => run.verify(client).catch(context.holdsVersion ? ifTooOld : undefined),
      };
    },
  };
}
