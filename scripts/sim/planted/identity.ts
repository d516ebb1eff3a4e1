import type { PlantedBug } from './planted-bug.ts';

/** Each leaves out one guard against an operator's mistake. */
export const IDENTITY_BUGS: readonly PlantedBug[] = [
  {
    name: 'histories are not told apart',
    patches: [
      ['protocol/history.ts', "if (one === other || one === '' || other === '')", 'if (true)'],
    ],
  },
  {
    name: 'a node is ready before it votes again',
    patches: [['node/group.ts', 'this.#members.status.isAdmitted', 'true']],
  },
  {
    name: 'a wiped node does not learn its cluster from its peers',
    patches: [['node/identity/member-survey.ts', 'answer ? [{ ...answer, askedId }] : []', '[]']],
  },
  {
    name: 'a client is not told of another history',
    patches: [['client/calls/histories.ts', 'this.changed.publish();', '']],
  },
  {
    name: 'a join to another cluster is passed over',
    patches: [['server/settings-fit.ts', 'if (settings.join && identity.hasLog)', 'if (false)']],
  },
  {
    name: 'a copy takes the place of a member that runs',
    patches: [['node/identity/peer-starts.ts', 'known !== undefined && mayBeRival', 'false']],
  },
  {
    name: 'an old copy is believed',
    patches: [['node/identity/peer-starts.ts', 'before && !follows(greeting, before)', 'false']],
  },
];
