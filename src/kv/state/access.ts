import { inByteOrder, toText } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Role } from '../../protocol/generated/keelson_coordination.ts';
import type { User } from '../../protocol/generated/store.ts';
import { reachOf } from '../../protocol/ranges.ts';
import type { KeyRange, Request } from '../../protocol/requests.ts';
import { PUBLIC_SPACE, type Space } from './history.ts';

/** The name of the user, and of the role, that may do everything. */
export const ROOT = 'root';

/** Who makes a call, and in which namespace. */
export interface Caller {
  readonly space: Space;
  readonly user: string | undefined;
}

export const ANONYMOUS: Caller = { space: PUBLIC_SPACE, user: undefined };

export type Mode = 'read' | 'write';

/** Users and roles, and what they allow. A `User` or a `Role` is never altered. */
export class Access {
  readonly users = new Map<string, User>();
  readonly roles = new Map<string, Role>();
  isEnabled = false;
  /** Set for good at the first registration or private login. */
  hasPrivateData = false;
  lastSpace: Space = PUBLIC_SPACE;
  changes = 0;
  /** By mode and user: the ranges that its roles grant, in order. */
  readonly #granted = new Map<string, KeyRange[]>();

  changed(): void {
    this.changes++;
    this.#granted.clear();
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
    if (this.allowsAll(caller)) return true;
    let coveredTo = start;
    for (const granted of this.#grantedTo(caller.user ?? '', mode)) {
      if (granted.start > coveredTo) break;
      if (granted.end === undefined) return true;
      if (granted.end > coveredTo) coveredTo = granted.end;
    }
    return end !== undefined && coveredTo >= end && coveredTo > start;
  }

  /** Throws unless the caller may make the request. Changes to users and roles have their own rules. */
  authorize(caller: Caller, request: Request): void {
    if (request.type === 'backup' && !this.mayManageUsers(caller)) throw onlyRoot('take a backup');
    if (!this.isEnabled || request.type === 'login' || request.type === 'describeAccess') return;
    if (caller.user === undefined)
      throw new KeelsonError('PERMISSION_DENIED', 'Access control is on; log in first');
    // Knowing the claim is the right to give it up, so a revoked role leaves no lock stuck.
    if (this.isRoot(caller) || request.type === 'unlock') return;
    if (FOR_ROOT.has(request.type)) throw onlyRoot('manage the cluster');
    for (const { range, reads, writes } of reachOf(request)) {
      if (reads) this.#require(caller, 'read', range);
      if (writes) this.#require(caller, 'write', range);
    }
  }

  #require(caller: Caller, mode: Mode, range: KeyRange): void {
    if (this.allows(caller, mode, range)) return;
    const [who, where] = [caller.user, toText(range.start).slice(0, 100)].map((text) =>
      JSON.stringify(text),
    );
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
    this.#granted.set(`${mode} ${user}`, ranges);
    return ranges;
  }
}

const FOR_ROOT: ReadonlySet<Request['type']> = new Set([
  'compact',
  'changeMembers',
  'hash',
  'clearAlarms',
]);

export function loginEnded(): KeelsonError {
  return new KeelsonError('UNKNOWN_USER', 'The login has ended; log in again, or log out');
}

export function onlyRoot(action: string): KeelsonError {
  return new KeelsonError('PERMISSION_DENIED', `Only root may ${action}`);
}
