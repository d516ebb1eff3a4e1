// A directory decides which cluster a node is in. Settings that say otherwise are refused, or warned of.

import { KeelsonError } from '../base/errors.ts';
import { invalidConfig, type Settings } from '../config/schema.ts';
import type { AnyGroup } from '../node/group.ts';
import type { Node } from '../node/node.ts';
import { memberOf } from '../raft/membership.ts';
import type { Identity } from '../storage/data-directory.ts';
import { foundingClusterId } from './identity.ts';
import { founderFlagsOf, restoreAdvice } from './restore-advice.ts';

const MAX_SEED_WAIT_MS = 1000;

/** Throws if the node would run, but never meet the peers that were meant. */
export async function checkFit(
  node: Node,
  group: AnyGroup,
  identity: Identity,
  settings: Settings,
): Promise<void> {
  const { members } = group.membership;
  const held = `${settings.dataDir} belongs to a cluster of ${members.length || 'several'}`;
  if (members.length !== 1 && node.host.peerAddress === undefined)
    throw invalidConfig(`Option listenPeer is needed: ${held}`);
  const isOwnCluster = members.length === 1 && identity.admittedIndex === 0;
  const hasOtherFounders =
    (foundingClusterId(settings) ?? identity.clusterId) !== identity.clusterId;
  if (isOwnCluster && hasOtherFounders) {
    const problem = `${held}, and the option members can create a cluster only in new directories`;
    const ifRestored = restoreAdvice(identity, founderFlagsOf(settings, identity));
    const advice = 'To keep the cluster that it holds, start the node without members';
    throw new KeelsonError('DIRECTORY_MISMATCH', `${problem}${ifRestored}. ${advice}`);
  }
  warnOfUnusedSettings(node, group, settings, hasOtherFounders);
  if (settings.join && identity.hasLog) await checkSeeds(node, settings, isOwnCluster, held);
}

function warnOfUnusedSettings(
  { host }: Node,
  { membership }: AnyGroup,
  settings: Settings,
  hasOtherFounders: boolean,
): void {
  const { logger } = host.platform;
  const self = memberOf(membership, host.id);
  if (self && settings.role === 'replica' && self.promotion !== 'never')
    logger.warn({}, 'option role is ignored: this node joined as a voter');
  if (self?.promotion === 'never' && settings.role === 'voter')
    logger.warn({}, 'option role is ignored: this node joined as a replica');
  const strangers = [...(settings.members?.keys() ?? [])].filter((id) => !memberOf(membership, id));
  if (self && hasOtherFounders && strangers.length > 0)
    logger.warn(
      { ids: strangers },
      'option members names nodes that are not in the cluster of this directory, and adds none',
    );
}

/** A node on its own would grant locks that the cluster which it was told to join grants too. */
async function checkSeeds(
  { host }: Node,
  { join = [] }: Settings,
  isOwnCluster: boolean,
  held: string,
): Promise<void> {
  const { history, id, platform, transport } = host;
  const seeds = join.filter((address) => address !== host.peerAddress);
  const asking = Promise.all(
    seeds.map((seed) => transport.identify(seed, { id }, MAX_SEED_WAIT_MS)),
  ).then((answers) =>
    seeds.filter((_, at) => {
      const answer = answers[at];
      return answer?.hasData && history.isForeign(answer);
    }),
  );
  if (!isOwnCluster) {
    // Its fellow members may be well, and a seed's address have passed to a stranger.
    void asking.then((foreign) => {
      if (foreign.length > 0)
        platform.logger.warn(
          { addresses: foreign },
          'option join names another cluster than that of this directory, and is ignored',
        );
    });
    return;
  }
  const [foreign] = await asking;
  if (foreign !== undefined) {
    const advice =
      'To join that one, start on an empty directory. To keep this data, start without join';
    throw new KeelsonError(
      'DIRECTORY_MISMATCH',
      `${held}, and not to the one at ${foreign}. ${advice}`,
    );
  }
  if (seeds.length > 0)
    platform.logger.warn(
      { addresses: seeds },
      'option join is ignored: this directory holds a cluster of its own',
    );
}
