export const EXIT = {
  failed: 1,
  usage: 2,
  notFound: 3,
  unmet: 4,
  unavailable: 5,
  unknown: 6,
  denied: 7,
} as const;

export const EXIT_MEANINGS: Record<keyof typeof EXIT, string> = {
  failed: 'The call was refused, the node failed, or an alarm is raised',
  usage: 'The command line, the configuration or the input is wrong',
  notFound: 'There is no such key, lease, member, user or role',
  unmet: 'A condition did not hold, or a lock was not granted or was lost',
  unavailable: 'The cluster is out of reach, busy or without a leader; it is safe to try again',
  unknown: 'A write may have happened, or may still happen',
  denied: 'The password is wrong, or permission is denied',
};
