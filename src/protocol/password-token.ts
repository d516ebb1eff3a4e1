// A token that carries a user's name and password. A login is a write, and so needs a quorum. This
// is for when there is none: each node checks it against its own copy of the users.

const PREFIX = 'password:';

export interface Credentials {
  readonly user: string;
  readonly password: string;
}

export function passwordToken({ user, password }: Credentials): string {
  const parts = [user, password].map((text) => Buffer.from(text).toString('base64url'));
  return `${PREFIX}${parts.join(':')}`;
}

export function isPasswordToken(token: string): boolean {
  return token.startsWith(PREFIX);
}

export function credentialsIn(token: string): Credentials {
  const [, user = '', password = ''] = token
    .split(':', 3)
    .map((part) => Buffer.from(part, 'base64url').toString());
  return { user, password };
}
