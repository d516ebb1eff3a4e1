// Which replicas a restarted node may run before it has heard from a leader of group 0.
import { readChunk } from '../node/apply/log-reading.ts';
import { decodeProposals } from '../node/writes/proposal.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import { memberOf } from '../raft/membership.ts';
import { decodeCommand } from './directory/directory.ts';
import { type GroupRecord, replicaOn } from './directory/records.ts';
import type { Registry } from './directory/registry.ts';

/** From this version of the cluster on, a node flushes group 0's log before it acts on the directory. */
const FLUSHES_FIRST_VERSION = 2;

/**
 * The groups whose stored record describes the log that this node holds.
 *
 * It does no harm that the stored directory is older than the cluster's. A replica that has been
 * moved away meanwhile is a member that has missed its removal, which Raft allows for. The danger
 * is a directory older than what this node has *acted on*, since the note of what is committed can
 * be lost. Say it has dropped a replica, was given it again, and has part of the log. By the old
 * record it would vote at once, and could elect a leader that lacks what it once acknowledged.
 *
 * Whatever the node has acted on is in its log of group 0, applied or not. So a record holds unless
 * a later entry there ends the replica's stay. An empty log is never resumed: on a node that was
 * wiped, the record may be that of a former directory. Nor is any log until group 0 names this
 * directory: one that is restored or copied may have had a predecessor, and only a leader knows.
 */
export async function findResumable(registry: Registry): Promise<GroupRecord[]> {
  const { directory, group, node } = registry;
  const { id: self, incarnation, storage, version } = node.host;
  if (version.current < FLUSHES_FIRST_VERSION) return [];
  if (memberOf(group.membership, self)?.incarnation !== incarnation) return [];
  const stored = directory.liveGroups.filter((record) => {
    const replica = replicaOn(record, self);
    const runs = replica?.admittedIndex !== undefined && replica.stage !== 'gone';
    return runs && storage.log(record.id).lastIndex() > 0;
  });
  const ended = await findEnded(registry, group.appliedIndex);
  return ended ? stored.filter(({ id }) => !ended.has(id)) : [];
}

/** The groups that the entries after an index may take from this node. Undefined if some are purged. */
async function findEnded(
  { node }: Registry,
  afterIndex: number,
): Promise<Set<GroupId> | undefined> {
  const log = node.host.storage.log(MAIN_GROUP);
  const ended = new Set<GroupId>();
  for (let index = afterIndex + 1; index <= log.lastIndex(); ) {
    const entries = await readChunk(log, index, log.lastIndex());
    if (entries.length === 0) return undefined;
    index += entries.length;
    for (const { data } of entries.filter(({ kind }) => kind === 'command')) {
      for (const command of decodeProposals(data).map((each) => decodeCommand(each.command))) {
        const isGone =
          command.type === 'step' && command.node === node.host.id && command.to.stage === 'gone';
        if (isGone || command.type === 'remove') ended.add(command.group);
      }
    }
  }
  return ended;
}
