// The hashes of passwords that etcd makes. A store keeps them as they came.

/** Each step doubles the time of a check, and other logins wait meanwhile. etcd's default is 10. */
const MAX_BCRYPT_COST = 14;
const MIN_BCRYPT_COST = 4;
const BCRYPT_HASH = /^\$2[aby]\$(\d\d)\$[./A-Za-z\d]{53}$/;

export function isBcryptHash(hash: string): boolean {
  return BCRYPT_HASH.test(hash);
}

/** Why no node would check a password against this hash, if there is a reason. */
export function bcryptProblem(hash: string): string | undefined {
  const [, digits] = BCRYPT_HASH.exec(hash) ?? [];
  if (digits === undefined) return 'is not a bcrypt hash';
  const cost = Number(digits);
  if (cost >= MIN_BCRYPT_COST && cost <= MAX_BCRYPT_COST) return undefined;
  return `has a bcrypt cost of ${cost}, outside ${MIN_BCRYPT_COST} to ${MAX_BCRYPT_COST}`;
}
