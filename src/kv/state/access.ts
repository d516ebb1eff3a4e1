import { type ByteString, inByteOrder } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Role } from '../../protocol/generated/keelson_coordination.ts';
import type { User } from '../../protocol/generated/store.ts';
import { rangesAccessedBy } from '../../protocol/ranges.ts';
import type { KeyRange, Request } from '../../protocol/requests.ts';
import { PUBLIC_SPACE, quoted, type Space } from './spaces.ts';

/** The name of the user, and of the role, that may do everything. */
export const ROOT = 'root';

/** Each is a reference, so this is some 8 MiB. */
const MAX_CACHED_RANGES = 1_000_000;

/** Who makes a call, and in which namespace. */
export interface Caller {
  readonly space: Space;
  readonly user: string | undefined;
  /** It has shown a certificate, and not the user's password. */
  readonly isCertified?: true;
}

export const ANONYMOUS: Caller = { space: PUBLIC_SPACE, user: undefined };

/** No hash of a token holds a colon. A request's id takes in the start of a login, so the name comes after that. */
const CERTIFICATE_LOGIN = 'client-certificate:';

/** What the log holds, in place of the hash of a token, for the holder of a certificate. */
export function certificateLogin(name: string): string {
  return CERTIFICATE_LOGIN + name;
}

export function certifiedNameIn(login: string): string | undefined {
  return login.startsWith(CERTIFICATE_LOGIN) ? login.slice(CERTIFICATE_LOGIN.length) : undefined;
}

export type Mode = 'read' | 'write';

/** Users and roles, and what they allow. A `User` or a `Role` is never altered. */
export class Access {
  /** About what the users and roles take in memory. */
  bytes = 0;
  isEnabled = false;
  /** In release 0.1.0 a certificate was no login. It stays none in a store that was closed under that rule. */
  trustsCertificates = false;
  /** Set for good at the first registration or private login. */
  hasPrivateData = false;
  lastSpace: Space = PUBLIC_SPACE;
  changes = 0;
  /**
   * In a shard: some of the changes to its copies have come, and others have not. Say a user has lost
   * a role, which was then given more rights. The new role and the old user would allow what never was.
   */
  isPartlyUpdated = false;
  readonly #users = new Map<string, User>();
  readonly #roles = new Map<string, Role>();
  /** By mode and user: the ranges that its roles grant, in order. */
  readonly #granted = new Map<string, KeyRange[]>();
  #grantedCount = 0;

  get users(): ReadonlyMap<string, User> {
    return this.#users;
  }

  get roles(): ReadonlyMap<string, Role> {
    return this.#roles;
  }

  /** The store was founded closed, and root has yet to be given its password. */
  get awaitsRootPassword(): boolean {
    return this.isEnabled && this.changes === 0;
  }

  /** False in a store where nobody has ever made a user or a role, or turned access control on. */
  get hasBeenSet(): boolean {
    return this.isEnabled || this.changes > 0;
  }

  /** A certificate counts only while access control is on, and only if it names a user. */
  holderOfCertificate(name: string): Caller {
    const counts = this.isEnabled && !this.awaitsRootPassword && this.#users.has(name);
    return counts ? { space: PUBLIC_SPACE, user: name, isCertified: true } : ANONYMOUS;
  }

  setUser(user: User): void {
    this.bytes += userBytes(user) - userBytes(this.#users.get(user.name));
    this.#users.set(user.name, user);
  }

  deleteUser(name: string): void {
    this.bytes -= userBytes(this.#users.get(name));
    this.#users.delete(name);
  }

  setRole(role: Role): void {
    this.bytes += roleBytes(role) - roleBytes(this.#roles.get(role.name));
    this.#roles.set(role.name, role);
  }

  deleteRole(name: string): void {
    this.bytes -= roleBytes(this.#roles.get(name));
    this.#roles.delete(name);
  }

  changed(): void {
    this.changes++;
    this.#forgetGranted();
  }

  isRoot({ user }: Caller): boolean {
    // By name too: a user root that lacked the role would leave nobody who could grant it.
    if (user === ROOT) return true;
    return user !== undefined && (this.users.get(user)?.roles.includes(ROOT) ?? false);
  }

  /**
   * A changed password or a backup would open a private namespace. So once there is one, these are
   * for root alone, even with access control off.
   */
  mayManageUsers(caller: Caller): boolean {
    return !(this.isEnabled || this.hasPrivateData) || this.isRoot(caller);
  }

  /** Whether the caller needs no role for any key of its namespace. */
  allowsAll(caller: Caller): boolean {
    return !this.isEnabled || caller.space !== PUBLIC_SPACE || this.isRoot(caller);
  }

  allows(caller: Caller, mode: Mode, { start, end }: KeyRange): boolean {
    const coveredTo = this.allowedUpTo(caller, mode, start);
    return coveredTo === undefined || (end !== undefined && coveredTo >= end && coveredTo > start);
  }

  /** The first key from `start` on that is not allowed, if there is one. */
  allowedUpTo(caller: Caller, mode: Mode, start: ByteString): ByteString | undefined {
    if (this.allowsAll(caller)) return undefined;
    let coveredTo = start;
    for (const granted of this.#grantedTo(caller.user ?? '', mode)) {
      if (granted.start > coveredTo) break;
      if (granted.end === undefined) return undefined;
      if (granted.end > coveredTo) coveredTo = granted.end;
    }
    return coveredTo;
  }

  /** Throws unless the caller may make the request. Changes to users and roles have their own rules. */
  authorize(caller: Caller, request: Request): void {
    if (request.type === 'backup' && !this.mayManageUsers(caller)) throw onlyRoot('take a backup');
    if (!this.isEnabled || request.type === 'login' || request.type === 'describeAccess') return;
    if (caller.user === undefined)
      throw new KeelsonError('PERMISSION_DENIED', 'Access control is on; log in first');
    // Knowing the claim is the right to give it up, so a revoked role leaves no lock stuck.
    if (request.type === 'unlock') return;
    this.checkIsWhole();
    if (this.isRoot(caller)) return;
    if (FOR_ROOT.has(request.type)) throw onlyRoot('manage the cluster');
    for (const { range, reads, writes } of rangesAccessedBy(request)) {
      if (reads) this.#require(caller, 'read', range);
      if (writes) this.#require(caller, 'write', range);
    }
  }

  /** Throws while the users and roles are not fit to judge a call by. */
  checkIsWhole(): void {
    if (!this.isPartlyUpdated) return;
    const problem = 'The shard is still receiving changes to users and roles; try again shortly';
    throw new KeelsonError('CLUSTER_UNAVAILABLE', problem);
  }

  #forgetGranted(): void {
    this.#granted.clear();
    this.#grantedCount = 0;
  }

  #require(caller: Caller, mode: Mode, range: KeyRange): void {
    if (this.allows(caller, mode, range)) return;
    const [who, where] = [JSON.stringify(caller.user), quoted(range.start)];
    throw new KeelsonError(
      'PERMISSION_DENIED',
      `No role of ${who} allows it to ${mode} at ${where}`,
    );
  }

  #grantedTo(user: string, mode: Mode): KeyRange[] {
    const known = this.#granted.get(`${mode} ${user}`);
    if (known) return known;
    const ranges = (this.users.get(user)?.roles ?? [])
      .flatMap((role) => this.roles.get(role)?.permissions ?? [])
      .filter(({ right }) => right === mode || right === 'readWrite')
      .map(({ range }) => range)
      .sort((a, b) => inByteOrder(a.start, b.start));
    if (this.#grantedCount + ranges.length > MAX_CACHED_RANGES) this.#forgetGranted();
    this.#grantedCount += ranges.length;
    this.#granted.set(`${mode} ${user}`, ranges);
    return ranges;
  }
}

// Replicas must refuse the same change, so these formulas are part of the stored format.
const RECORD_BYTES = 256;
const ITEM_BYTES = 64;

/** The hash of a password is of one size, and is in the record's share. */
export function userBytes(user: Pick<User, 'name' | 'roles'> | undefined): number {
  if (!user) return 0;
  return user.roles.reduce(
    (sum, role) => sum + ITEM_BYTES + role.length,
    RECORD_BYTES + user.name.length,
  );
}

export function roleBytes(role: Role | undefined): number {
  if (!role) return 0;
  return role.permissions.reduce(
    (sum, { range }) => sum + ITEM_BYTES + range.start.length + (range.end?.length ?? 0),
    RECORD_BYTES + role.name.length,
  );
}

const FOR_ROOT: ReadonlySet<Request['type']> = new Set([
  'compact',
  'changeMembers',
  'drain',
  'hash',
  'takeSnapshot',
  'clearAlarms',
  'changeAlarm',
]);

export function loginEnded(): KeelsonError {
  return new KeelsonError('UNKNOWN_USER', 'The login has ended; log in again, or log out');
}

export function onlyRoot(action: string): KeelsonError {
  return new KeelsonError('PERMISSION_DENIED', `Only root may ${action}`);
}
