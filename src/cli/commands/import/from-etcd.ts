import { toBytes, toText } from '../../../base/byte-string.ts';
import type { KeelsonError } from '../../../base/errors.ts';
import type { Client } from '../../../client/client.ts';
import { readEndpoints } from '../../../client/remote/endpoints.ts';
import { parseAddress } from '../../../platform/sockets/address.ts';
import { readTlsFiles } from '../../../platform/sockets/tls.ts';
import type { Credentials } from '../../../protocol/password-token.ts';
import { NO_LEASE } from '../../../protocol/requests.ts';
import { STATUS, StatusError } from '../../../rpc/grpc/status.ts';
import { type ConnectionFlags, withClient } from '../../connection.ts';
import { CommandFailure, usageError } from '../../failures.ts';
import { whileBusy } from '../../output/progress.ts';
import { counted, show, warn } from '../../output/terminal.ts';
import { type CopiedAccess, copyAccess, describeAccess } from './etcd-access.ts';
import { EtcdSource } from './etcd-source.ts';
import { type Imported, putAll, type Tally } from './records.ts';

const LEASES_AT_ONCE = 256;
const RENEWAL_ROUND_MS = 250;

export interface EtcdFlags extends ConnectionFlags {
  readonly fromEtcd?: string;
  readonly etcdUser?: string;
  readonly etcdCa?: string;
  readonly etcdCert?: string;
  readonly etcdKey?: string;
}

/** Copies the keys of a live etcd as of one revision, its leases under their own ids, and its users and roles. */
export async function importEtcd(endpoint: string, flags: EtcdFlags): Promise<void> {
  const source = await open(endpoint, flags);
  try {
    const own = flags.etcdUser ? { user: flags.etcdUser, password: password() } : undefined;
    if (own) await source.login(own.user, own.password);
    // etcd's clients will look for the keys in the public namespace.
    const done = await withClient({ namespace: 'public', ...flags }, (client) =>
      copy(source, client, own),
    );
    const skipped =
      done.skipped > 0 ? `, and skipped ${counted(done.skipped, 'key')} whose lease had ended` : '';
    const copied = `${counted(done.imported, 'key')} and ${counted(done.leases, 'lease')}`;
    await show(flags, done, `Imported ${copied} as of etcd's revision ${done.revision}${skipped}`);
    if (done.users !== undefined) warn(describeAccess(done));
    for (const warning of done.warnings ?? []) warn(warning);
  } catch (error) {
    throw error instanceof StatusError ? explained(endpoint, error) : error;
  } finally {
    source.close();
  }
}

async function open(
  endpoint: string,
  { etcdCa: ca, etcdCert: cert, etcdKey: key, timeout }: EtcdFlags,
): Promise<EtcdSource> {
  // Any one member of etcd will do.
  const {
    endpoints: [address = ''],
    isSecure: hasHttps,
  } = readEndpoints(endpoint, undefined);
  parseAddress(address);
  const isSecure = hasHttps || ca || cert || key;
  return new EtcdSource(
    address,
    isSecure ? await readTlsFiles({ ca, cert, key }) : undefined,
    timeout,
  );
}

function password(): string {
  const given = process.env.ETCDCTL_PASSWORD;
  if (given === undefined) throw usageError('Give the password of --etcd-user in ETCDCTL_PASSWORD');
  return given;
}

async function copy(
  source: EtcdSource,
  client: Client,
  own: Credentials | undefined,
): Promise<Tally & CopiedAccess & { revision: number; leases: number }> {
  const { revision, keyCount } = await source.revisionAndKeyCount();
  const leases = new CopiedLeases(client);
  async function* records(): AsyncGenerator<Imported> {
    for await (const page of source.pages(revision)) {
      for (const { key, value, lease } of page) {
        const origin = `The key ${JSON.stringify(toText(key).slice(0, 100))}`;
        const lifespan =
          lease === NO_LEASE ? {} : leases.has(lease) ? { lease } : { isLeased: true };
        yield { key: toBytes(key), value: toBytes(value), origin, ...lifespan };
      }
    }
  }
  try {
    // Listed after the revision was fixed, so a lease that is missing has ended since.
    await whileBusy('Copying leases', async () => {
      await inBatches(await source.leaseIds(), async (id) =>
        leases.add(id, await source.ttlMsOf(id)),
      );
    });
    const tally = await putAll(client, records(), keyCount);
    const access = await whileBusy('Copying users', () => copyAccess(source, client, own));
    await leases.finish();
    return { ...tally, ...access, revision, leases: leases.count };
  } finally {
    leases.stop();
  }
}

/** Their holders still talk to etcd, so the import renews them for as long as it runs. */
class CopiedLeases {
  readonly #client: Client;
  readonly #leases = new Map<string, { readonly ttlMs: number; renewedAtMs: number }>();
  readonly #timer: NodeJS.Timeout;
  #renewing: Promise<void> | undefined;

  constructor(client: Client) {
    this.#client = client;
    this.#timer = setInterval(() => {
      // A lease that is lost for want of renewal fails the last round, in `finish`.
      this.#renewing ??= this.#renew(1 / 3)
        .catch(() => {})
        .finally(() => {
          this.#renewing = undefined;
        });
    }, RENEWAL_ROUND_MS);
  }

  get count(): number {
    return this.#leases.size;
  }

  has(id: string): boolean {
    return this.#leases.has(id);
  }

  async add(id: string, ttlMs: number): Promise<void> {
    if (ttlMs === 0) return;
    await this.#client.leases.grant({ id, ttlMs }).catch((error: KeelsonError) => {
      if (error.code !== 'LEASE_EXISTS') throw error;
      return this.#client.leases.withId(id).keepAlive();
    });
    this.#leases.set(id, { ttlMs, renewedAtMs: performance.now() });
  }

  /** Leaves each holder a whole TTL in which to come over. */
  finish(): Promise<void> {
    return this.#renew(0);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #renew(elapsedShare: number): Promise<void> {
    const nowMs = performance.now();
    const due = [...this.#leases].filter(
      ([, { ttlMs, renewedAtMs }]) => nowMs - renewedAtMs >= ttlMs * elapsedShare,
    );
    return inBatches(due, ([id, lease]) => {
      lease.renewedAtMs = performance.now();
      return this.#client.leases.withId(id).keepAlive();
    });
  }
}

async function inBatches<Item>(
  items: readonly Item[],
  work: (item: Item) => Promise<void>,
): Promise<void> {
  for (let start = 0; start < items.length; start += LEASES_AT_ONCE) {
    await Promise.all(items.slice(start, start + LEASES_AT_ONCE).map(work));
  }
}

function explained(endpoint: string, { status, message }: StatusError): CommandFailure {
  const problem = `Cannot read etcd at ${endpoint}: ${message}`;
  if (status === STATUS.UNAVAILABLE || status === STATUS.DEADLINE_EXCEEDED)
    return new CommandFailure('unavailable', problem);
  if (status === STATUS.OUT_OF_RANGE)
    return new CommandFailure('failed', `${problem}. Pause etcd's compaction, and import again`);
  if (/user name|authentication|permission/.test(message)) {
    return new CommandFailure('denied', `${problem}. Give an --etcd-user that may read every key`);
  }
  return new CommandFailure('failed', problem);
}
