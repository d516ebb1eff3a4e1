import { KeelsonError } from '../../base/errors.ts';
import { promised } from '../../base/reply.ts';
import type { VersionRange } from '../../protocol/versions.ts';
import { APPLICATIONS, type Application } from '../../storage/data-directory.ts';
import type { Admission, JoinRequest } from '../../transport/transport.ts';
import type { AnyGroup } from '../group.ts';
import type { NodeContext } from '../node-context.ts';
import type { Changed } from './change-queue.ts';

/** Answers a node that asks to join: has the leader add it, if it can run what the cluster does. */
export async function admit(
  host: NodeContext,
  main: AnyGroup | undefined,
  { application, ...request }: JoinRequest,
  versions: VersionRange,
): Promise<Admission> {
  if (!main) throw new KeelsonError('CLUSTER_UNAVAILABLE', 'The node is still starting');
  if (application !== host.application) {
    const problem = `The cluster runs ${nameOf(host.application)}, and the joining node runs ${nameOf(application)}`;
    throw new KeelsonError('CLUSTER_MISMATCH', `${problem}; all nodes must run the same`);
  }
  const checkVersion = (): void => host.version.checkCanRun('The joining node', versions);
  checkVersion();
  const changed = await promised<Changed>((reply) =>
    main.change({ ...request, action: 'add' }, reply),
  );
  // The version may have been raised just ahead of the change.
  checkVersion();
  return { ...changed, clusterId: host.clusterId };
}

function nameOf(application: string): string {
  return Object.hasOwn(APPLICATIONS, application)
    ? APPLICATIONS[application as Application]
    : 'something that this release does not know';
}
