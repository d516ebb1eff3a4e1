import { inByteOrder } from '../../base/byte-string.ts';
import { KeelsonError, unreachable } from '../../base/errors.ts';
import type { Work } from '../../base/work.ts';
import type {
  ChangeAccessRequest,
  LoginRequest,
  Permission,
  Role,
} from '../../protocol/generated/keelson_coordination.ts';
import type { User } from '../../protocol/generated/store.ts';
import { ALL_KEYS, NO_LEASE } from '../../protocol/requests.ts';
import { type Access, type Caller, onlyRoot, ROOT, roleBytes, userBytes } from '../state/access.ts';
import type { Lease } from '../state/leases.ts';
import { PUBLIC_SPACE } from '../state/spaces.ts';
import { deleteIn } from '../state/walks.ts';
import { endLeases, grantLease } from './leases.ts';
import { commitInSlices, isAtVersion, type Step } from './step.ts';
import { accessSwitched, userChanged } from './subscriptions.ts';

export const MAX_USERS = 100_000;
export const MAX_ROLES = 10_000;
export const MAX_PERMISSIONS_PER_ROLE = 1000;
export const MAX_ACCESS_BYTES = 64 * 1024 * 1024;
/** The home shard sends a role whole. One that no message can hold would block every later update. */
export const MAX_SHARDED_ROLE_BYTES = 16 * 1024 * 1024;

/** In the log, `password` is the stored hash that the node verified, and `token` is the token's hash. */
export function login(
  step: Step,
  { user: name, password, token, ttlMs, isPublic, label }: LoginRequest,
): Lease {
  const { access, leases } = step.state;
  const user = userNamed(access, name);
  if (user.passwordHash !== password) throw wrongPassword(name);
  if (leases.ofLogin(token))
    throw new KeelsonError('INVALID_REQUEST', 'The token is in use; draw a new one');
  const lease = grantLease(
    step,
    { space: isPublic ? PUBLIC_SPACE : user.space, user: name },
    { lease: NO_LEASE, ttlMs, label },
    token,
  );
  access.hasPrivateData ||= !isPublic;
  return lease;
}

/** In the log, `password` is a hash. */
export function* changeAccess(step: Step, caller: Caller, request: ChangeAccessRequest): Work {
  const { access } = step.state;
  if (!isAllowed(access, caller, request)) throw onlyRoot('manage users and roles');
  yield* carryOut(step, caller, request);
  access.changed();
}

/** In a sharded store, each replica of the home shard may propose it. */
export function closeAccess(step: Step): void {
  const { access } = step.state;
  if (access.hasBeenSet) return;
  accessSwitched(step);
  access.setUser({ name: ROOT, space: ++access.lastSpace, passwordHash: undefined, roles: [ROOT] });
  access.isEnabled = true;
  access.trustsCertificates = true;
}

/** For a home shard that has lost the change which closed it. A root with no password awaits one, as at a founding. */
export function closeAgain(access: Access): void {
  if (access.isEnabled) return;
  const root = access.users.get(ROOT);
  const { space, passwordHash } = root ?? { space: ++access.lastSpace };
  const roles = [...new Set([...(root?.roles ?? []), ROOT])].sort();
  access.setUser({ name: ROOT, space, passwordHash, roles });
  access.isEnabled = true;
  access.changed();
  if (passwordHash === undefined) access.changes = 0;
}

/** Every founder offers one, and the first in the log stands. */
export function setRootPassword(access: Access, passwordHash: string): void {
  if (!access.awaitsRootPassword) return;
  access.setUser({ ...userNamed(access, ROOT), passwordHash });
  access.changed();
}

export function userNamed({ users }: Access, name: string): User {
  const user = users.get(name);
  if (!user) throw new KeelsonError('UNKNOWN_USER', `There is no user ${JSON.stringify(name)}`);
  return user;
}

export function wrongPassword(name: string): KeelsonError {
  return new KeelsonError('WRONG_PASSWORD', `The password of ${JSON.stringify(name)} is wrong`);
}

export function isAllowed(
  access: Access,
  caller: Caller,
  { action, user }: ChangeAccessRequest,
): boolean {
  if (action === 'registerUser' && !access.isEnabled) return true;
  // With a password of its choice, the holder of a certificate could open the user's private namespace.
  const isOwn = action === 'setPassword' && user === caller.user && !caller.isCertified;
  return access.mayManageUsers(caller) || isOwn;
}

function* carryOut(step: Step, caller: Caller, request: ChangeAccessRequest): Work {
  const { access } = step.state;
  const { action, user: name, role, password: passwordHash } = request;
  const setRoles = (user: User, roles: readonly string[]): void =>
    saveUser(step, { ...user, roles });
  switch (action) {
    case 'enable':
      if (!userNamed(access, ROOT).roles.includes(ROOT))
        throw new KeelsonError('NOT_GRANTED', 'The user root does not have the role root');
      if (!access.isEnabled) access.trustsCertificates = isAtVersion(step, 2);
      access.isEnabled = true;
      accessSwitched(step);
      break;
    case 'disable':
      access.isEnabled = false;
      accessSwitched(step);
      break;
    case 'registerUser':
      addUser(step, request, name === ROOT ? [ROOT] : []);
      access.hasPrivateData = true;
      break;
    case 'addUser':
      addUser(step, request, []);
      break;
    case 'removeUser':
      protectRoot(access, name === ROOT);
      yield* removeUser(step, userNamed(access, name));
      break;
    case 'setPassword':
      access.setUser({ ...userNamed(access, name), passwordHash });
      // Whoever changes their own password stays logged in.
      if (caller.user !== name)
        yield* endLeases(
          step,
          leasesWhere(step, ({ user }) => user === name),
        );
      break;
    case 'grantRole': {
      const user = userNamed(access, name);
      if (role !== ROOT) roleNamed(access, role);
      setRoles(user, [...new Set([...user.roles, role])].sort());
      break;
    }
    case 'revokeRole': {
      protectRoot(access, name === ROOT && role === ROOT);
      const user = userNamed(access, name);
      if (!user.roles.includes(role))
        throw new KeelsonError(
          'NOT_GRANTED',
          `The user does not have the role ${JSON.stringify(role)}`,
        );
      setRoles(
        user,
        user.roles.filter((each) => each !== role),
      );
      break;
    }
    case 'addRole':
      checkNew('role', role, access.roles, MAX_ROLES);
      saveRole(step, { name: role, permissions: [] });
      break;
    case 'removeRole':
      protectRoot(access, role === ROOT);
      access.deleteRole(roleNamed(access, role).name);
      step.state.subscriptions.removed('role', role, step.context.index);
      for (const user of access.users.values()) {
        if (user.roles.includes(role))
          setRoles(
            user,
            user.roles.filter((each) => each !== role),
          );
      }
      break;
    case 'grantPermission':
    case 'revokePermission':
      changePermission(step, request);
      break;
    default:
      unreachable(action);
  }
}

function addUser(
  step: Step,
  { user: name, password: passwordHash }: ChangeAccessRequest,
  roles: string[],
): void {
  const { access } = step.state;
  checkNew('user', name, access.users, MAX_USERS);
  saveUser(step, { name, space: access.lastSpace + 1, passwordHash, roles });
  access.lastSpace++;
}

function saveUser(step: Step, user: User): void {
  const { access } = step.state;
  checkRoom(step, userBytes(user) - userBytes(access.users.get(user.name)));
  access.setUser(user);
  userChanged(step, user.name);
}

function saveRole(step: Step, role: Role): void {
  const { access } = step.state;
  const bytes = roleBytes(role);
  if (step.shard && bytes > MAX_SHARDED_ROLE_BYTES) {
    const problem = `In a sharded store, a role can take at most ${MAX_SHARDED_ROLE_BYTES} bytes`;
    throw new KeelsonError('QUOTA_EXCEEDED', `${problem}; put the permission in another role`);
  }
  checkRoom(step, bytes - roleBytes(access.roles.get(role.name)));
  access.setRole(role);
  step.state.subscriptions.changed('role', role.name, step.context.index);
}

function checkRoom(step: Step, addedBytes: number): void {
  const isOver = addedBytes > 0 && step.state.access.bytes + addedBytes > MAX_ACCESS_BYTES;
  if (!isOver || !isAtVersion(step, 2)) return;
  const problem = `The users and roles of a store can take at most ${MAX_ACCESS_BYTES} bytes`;
  throw new KeelsonError('QUOTA_EXCEEDED', `${problem}; remove users, roles or permissions`);
}

/** Its namespace goes with it. A later user of the same name gets a new one. */
export function* removeUser(step: Step, { name, space }: User): Work {
  const { access, keys, subscriptions } = step.state;
  access.deleteUser(name);
  subscriptions.removed('user', name, step.context.index);
  yield* endLeases(
    step,
    leasesWhere(step, (lease) => lease.user === name || lease.space === space),
  );
  yield* deleteIn(keys, space, ALL_KEYS);
  yield* commitInSlices(step);
}

function changePermission(
  step: Step,
  { action, role: name, permission }: ChangeAccessRequest,
): void {
  const role = roleNamed(step.state.access, name);
  if (!permission) throw new KeelsonError('INVALID_REQUEST', 'The request names no permission');
  const isOther = ({ range }: Permission): boolean =>
    range.start !== permission.range.start || range.end !== permission.range.end;
  const permissions = role.permissions.filter(isOther);
  if (action === 'grantPermission') permissions.push(permission);
  else if (permissions.length === role.permissions.length)
    throw new KeelsonError('NOT_GRANTED', 'The role has no permission on exactly that range');
  // An imported role may have more, and can lose some.
  if (permissions.length > Math.max(MAX_PERMISSIONS_PER_ROLE, role.permissions.length)) {
    throw new KeelsonError(
      'INVALID_REQUEST',
      `A role has at most ${MAX_PERMISSIONS_PER_ROLE} permissions`,
    );
  }
  saveRole(step, {
    name,
    permissions: permissions.sort((a, b) => inByteOrder(a.range.start, b.range.start)),
  });
}

function roleNamed({ roles }: Access, name: string): Role {
  const role = roles.get(name);
  if (!role) throw new KeelsonError('UNKNOWN_ROLE', `There is no role ${JSON.stringify(name)}`);
  return role;
}

function checkNew(
  kind: 'user' | 'role',
  name: string,
  known: ReadonlyMap<string, unknown>,
  limit: number,
): void {
  if (name === '') throw new KeelsonError('INVALID_REQUEST', `The ${kind} name is empty`);
  if (known.has(name))
    throw new KeelsonError(
      kind === 'user' ? 'USER_EXISTS' : 'ROLE_EXISTS',
      `The ${kind} ${JSON.stringify(name)} exists already`,
    );
  if (known.size >= limit)
    throw new KeelsonError('INVALID_REQUEST', `A store has at most ${limit} ${kind}s`);
}

function protectRoot({ isEnabled, hasPrivateData }: Access, isAtStake: boolean): void {
  // With no root, anyone could register as root.
  if (isAtStake && (isEnabled || hasPrivateData))
    throw new KeelsonError('INVALID_REQUEST', 'The store needs its root user and role');
}

function leasesWhere({ state }: Step, test: (lease: Lease) => boolean): Lease[] {
  return [...state.leases.byId.values()].filter(test);
}
