import { toText } from '../../base/byte-string.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type {
  AccessAction,
  ChangeAccessRequest,
  Right,
} from '../../protocol/generated/keelson_coordination.ts';
import { isOneKey, prefixRange } from '../../protocol/ranges.ts';
import type { KeyRange } from '../../protocol/requests.ts';
import { type Bytes, invalidArgument, textArgument } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { keyOrRangeArgument, type Range } from '../keys/targets.ts';
import { waitOptions } from '../option-names.ts';

/** What a role may do with some keys. */
export interface Permission {
  /** A key or a range of the public namespace. */
  readonly keys: Bytes | Range;
  /** `write` alone does not allow reading. */
  readonly right: 'read' | 'write' | 'readWrite';
}

/** What `access.status` resolves to. */
export interface AccessStatus {
  /** Whether anonymous calls are refused. */
  readonly isEnabled: boolean;
  /** A caller who may not manage them sees only itself and its own roles. */
  readonly users: readonly { readonly name: string; readonly roles: readonly string[] }[];
  /** The roles, each with its permissions. */
  readonly roles: readonly { readonly name: string; readonly permissions: readonly Permission[] }[];
}

const RIGHTS: readonly Right[] = ['read', 'write', 'readWrite'];

/** Users, roles, and the switch for access control. Once there is anything to protect, it is for root. */
export class AccessControl {
  readonly #scope: () => Scope;

  /** @internal */
  constructor(scope: () => Scope) {
    this.#scope = scope;
  }

  /** From then on anonymous calls are refused. It needs a user `root` with the role `root`. */
  enable(options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'enable', {}, options);
  }

  /** Lets anonymous callers in again. Users, roles and private namespaces stay. */
  disable(options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'disable', {}, options);
  }

  /** Whether access control is on, and the users and roles. */
  async status(options: WaitOptions = {}): Promise<AccessStatus> {
    const { isEnabled, users, roles } = await this.#scope().call(
      { type: 'describeAccess' },
      waitOptions('access.status', options),
    );
    const shown = roles.map(({ name, permissions }) => ({
      name,
      permissions: permissions.map(({ range, right }) => ({ keys: describeRange(range), right })),
    }));
    return { isEnabled, users, roles: shown };
  }

  /** The user has a private namespace, and no role yet. Fails with `USER_EXISTS` if the name is taken. */
  addUser(user: string, password: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'addUser', { user, password }, options);
  }

  /** Ends its logins, and deletes its private namespace. */
  removeUser(user: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'removeUser', { user }, options);
  }

  /** A user may change its own. When root changes another's, that user's logins end. */
  setPassword(user: string, password: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'setPassword', { user, password }, options);
  }

  /** It holds at once, also for logins that are open. */
  grantRole(user: string, role: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'grantRole', { user, role }, options);
  }

  /** It holds at once, also for logins that are open. Fails with `NOT_GRANTED` if the user lacks the role. */
  revokeRole(user: string, role: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'revokeRole', { user, role }, options);
  }

  /** The role has no permission yet. Fails with `ROLE_EXISTS` if the name is taken. */
  addRole(role: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'addRole', { role }, options);
  }

  /** Takes it from every user who has it, too. */
  removeRole(role: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.#scope(), 'removeRole', { role }, options);
  }

  /** It replaces any permission of the role on exactly those keys. */
  async grantPermission(
    role: string,
    permission: Permission,
    options: WaitOptions = {},
  ): Promise<void> {
    const { keys, right } = permission;
    if (!RIGHTS.includes(right)) throw invalidArgument(`right must be one of ${RIGHTS.join(', ')}`);
    const granted = { range: keyOrRangeArgument(keys), right };
    await changeAccess(this.#scope(), 'grantPermission', { role, permission: granted }, options);
  }

  /** Fails with `NOT_GRANTED` unless the role has a permission on exactly those keys. */
  async revokePermission(
    role: string,
    keys: Permission['keys'],
    options: WaitOptions = {},
  ): Promise<void> {
    const permission = { range: keyOrRangeArgument(keys), right: 'read' } as const;
    await changeAccess(this.#scope(), 'revokePermission', { role, permission }, options);
  }

  /** @internal */
  change(action: AccessAction, fields: Partial<ChangeAccessRequest>): Promise<void> {
    return changeAccess(this.#scope(), action, fields, {});
  }
}

export async function changeAccess(
  scope: Scope,
  action: AccessAction,
  fields: Partial<ChangeAccessRequest>,
  options: WaitOptions,
): Promise<void> {
  for (const name of ['user', 'role', 'password'] as const)
    if (name in fields) textArgument(name, fields[name]);
  const { user = '', role = '', password, passwordHash, permission } = fields;
  await scope.call(
    { type: 'changeAccess', action, user, role, password, passwordHash, permission },
    waitOptions(action === 'registerUser' ? 'register' : `access.${action}`, options),
  );
}

function describeRange(range: KeyRange): Permission['keys'] {
  const start = toText(range.start);
  if (isOneKey(range)) return start;
  if (prefixRange(range.start).end === range.end) return { prefix: start };
  return { start, end: range.end === undefined ? undefined : toText(range.end) };
}
