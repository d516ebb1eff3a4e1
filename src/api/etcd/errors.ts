import { type ErrorCode, toKeelsonError } from '../../base/errors.ts';
import { STATUS, StatusError, toStatusError } from '../../rpc/grpc/status.ts';

/** Clients tell etcd's errors apart by status and text, so both are fixed to the letter. */
const ERRORS = {
  emptyKey: ['INVALID_ARGUMENT', 'etcdserver: key is not provided'],
  keyNotFound: ['INVALID_ARGUMENT', 'etcdserver: key not found'],
  valueProvided: ['INVALID_ARGUMENT', 'etcdserver: value is provided'],
  leaseProvided: ['INVALID_ARGUMENT', 'etcdserver: lease is provided'],
  tooManyOperations: ['INVALID_ARGUMENT', 'etcdserver: too many operations in txn request'],
  duplicateKey: ['INVALID_ARGUMENT', 'etcdserver: duplicate key given in txn request'],
  tooLarge: ['INVALID_ARGUMENT', 'etcdserver: request is too large'],
  tooManyRequests: ['RESOURCE_EXHAUSTED', 'etcdserver: too many requests'],
  compacted: ['OUT_OF_RANGE', 'etcdserver: mvcc: required revision has been compacted'],
  futureRevision: ['OUT_OF_RANGE', 'etcdserver: mvcc: required revision is a future revision'],
  noSpace: ['RESOURCE_EXHAUSTED', 'etcdserver: mvcc: database space exceeded'],
  corrupt: ['DATA_LOSS', 'etcdserver: corrupt cluster'],

  leaseNotFound: ['NOT_FOUND', 'etcdserver: requested lease not found'],
  leaseExists: ['FAILED_PRECONDITION', 'etcdserver: lease already exists'],
  ttlTooLarge: ['OUT_OF_RANGE', 'etcdserver: too large lease TTL'],

  badUrls: ['INVALID_ARGUMENT', 'etcdserver: given member URLs are invalid'],
  urlExists: ['FAILED_PRECONDITION', 'etcdserver: Peer URLs already exists'],
  memberNotFound: ['NOT_FOUND', 'etcdserver: member not found'],
  notLearner: ['FAILED_PRECONDITION', 'etcdserver: can only promote a learner member'],
  learnerNotReady: [
    'FAILED_PRECONDITION',
    'etcdserver: can only promote a learner member which is in sync with leader',
  ],
  badTransferee: ['FAILED_PRECONDITION', 'etcdserver: bad leader transferee'],
  unhealthy: ['UNAVAILABLE', 'etcdserver: unhealthy cluster'],

  noRootUser: ['FAILED_PRECONDITION', 'etcdserver: root user does not exist'],
  noRootRole: ['FAILED_PRECONDITION', 'etcdserver: root user does not have root role'],
  emptyUser: ['INVALID_ARGUMENT', 'etcdserver: user name is empty'],
  userExists: ['FAILED_PRECONDITION', 'etcdserver: user name already exists'],
  userNotFound: ['FAILED_PRECONDITION', 'etcdserver: user name not found'],
  emptyRole: ['INVALID_ARGUMENT', 'etcdserver: role name is empty'],
  roleExists: ['FAILED_PRECONDITION', 'etcdserver: role name already exists'],
  roleNotFound: ['FAILED_PRECONDITION', 'etcdserver: role name not found'],
  roleNotGranted: ['FAILED_PRECONDITION', 'etcdserver: role is not granted to the user'],
  permissionNotGiven: ['INVALID_ARGUMENT', 'etcdserver: permission not given'],
  permissionNotGranted: [
    'FAILED_PRECONDITION',
    'etcdserver: permission is not granted to the role',
  ],
  permissionDenied: ['PERMISSION_DENIED', 'etcdserver: permission denied'],
  loginFailed: [
    'INVALID_ARGUMENT',
    'etcdserver: authentication failed, invalid user ID or password',
  ],
  authNotEnabled: ['FAILED_PRECONDITION', 'etcdserver: authentication is not enabled'],
  invalidToken: ['UNAUTHENTICATED', 'etcdserver: invalid auth token'],
  invalidManagement: ['INVALID_ARGUMENT', 'etcdserver: invalid auth management'],

  noLeader: ['UNAVAILABLE', 'etcdserver: no leader'],
  notLeader: ['FAILED_PRECONDITION', 'etcdserver: not leader'],
  stopped: ['UNAVAILABLE', 'etcdserver: server stopped'],
  timedOut: ['UNAVAILABLE', 'etcdserver: request timed out'],

  sessionExpired: ['UNKNOWN', 'mutex: session is expired'],
  notElected: ['UNKNOWN', 'election: not leader'],
  nobodyElected: ['UNKNOWN', 'election: no leader'],
  noLeaderKey: ['UNKNOWN', '"leader" field must be provided'],
} as const satisfies Record<string, readonly [keyof typeof STATUS, string]>;

export type ErrorName = keyof typeof ERRORS;

/** What the store's errors mean in etcd's terms. */
export type EtcdErrorMap = Readonly<Partial<Record<ErrorCode, ErrorName>>>;

const USUAL_MEANINGS: EtcdErrorMap = {
  KEY_NOT_FOUND: 'keyNotFound',
  COMPACTED: 'compacted',
  FUTURE_REVISION: 'futureRevision',
  QUOTA_EXCEEDED: 'noSpace',
  CORRUPT_ALARM: 'corrupt',
  RATE_LIMITED: 'tooManyRequests',
  UNKNOWN_LEASE: 'leaseNotFound',
  LEASE_EXISTS: 'leaseExists',
  INVALID_ADDRESS: 'badUrls',
  MEMBER_EXISTS: 'urlExists',
  UNKNOWN_MEMBER: 'memberNotFound',
  UNSAFE_CHANGE: 'unhealthy',
  UNKNOWN_USER: 'invalidToken',
  USER_EXISTS: 'userExists',
  UNKNOWN_ROLE: 'roleNotFound',
  ROLE_EXISTS: 'roleExists',
  WRONG_PASSWORD: 'loginFailed',
  PERMISSION_DENIED: 'permissionDenied',
  CLOSED: 'stopped',
  REMOVED: 'stopped',
  CLUSTER_UNAVAILABLE: 'timedOut',
  // To etcd's clients a timeout says just this: the write may or may not have happened.
  OUTCOME_UNKNOWN: 'timedOut',
};

export function etcdError(name: ErrorName): StatusError {
  const [status, text] = ERRORS[name];
  return new StatusError(STATUS[status], text);
}

export function isEtcdError(error: unknown, name: ErrorName): boolean {
  return error instanceof StatusError && error.message === ERRORS[name][1];
}

/** An error for which etcd has no word keeps its own. */
export function toEtcdError(thrown: unknown, errorMap?: EtcdErrorMap): StatusError {
  if (thrown instanceof StatusError) return thrown;
  const error = toKeelsonError(thrown);
  const name = errorMap?.[error.code] ?? USUAL_MEANINGS[error.code];
  return name ? etcdError(name) : toStatusError(error);
}

export function unsupported(problem: string): StatusError {
  return new StatusError(STATUS.UNIMPLEMENTED, problem);
}
