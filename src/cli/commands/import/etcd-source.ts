import { isEtcdError } from '../../../api/etcd/errors.ts';
import { permissionsOf } from '../../../api/etcd/permissions.ts';
import { ZERO_BYTE } from '../../../api/etcd/ranges.ts';
import type { Method } from '../../../api/router.ts';
import type { TlsSettings } from '../../../platform/sockets/tls.ts';
import { AuthService } from '../../../protocol/generated/etcd_auth.ts';
import { KVService, type RangeResponse } from '../../../protocol/generated/etcd_kv.ts';
import { LeaseService } from '../../../protocol/generated/etcd_lease.ts';
import type { Role, User } from '../../../protocol/generated/keelson_coordination.ts';
import { MAX_RESPONSE_BYTES } from '../../../protocol/limits.ts';
import { decode, encode, type Sparse } from '../../../protocol/protobuf/protobuf.ts';
import { successorOf } from '../../../protocol/ranges.ts';
import { STATUS } from '../../../rpc/grpc/status.ts';
import { UnaryClient } from '../../../rpc/grpc/unary-client.ts';

const PAGE_KEYS = { first: 256, most: 10_000 };
const PAGE_BYTES = 8 * 1024 * 1024;

/** Reads a live etcd. A call that fails gives a `StatusError`. */
export class EtcdSource {
  readonly #client: UnaryClient;
  readonly #metadata: Record<string, string> = {};

  constructor(address: string, tls: TlsSettings | undefined, timeoutMs: number) {
    this.#client = new UnaryClient(address, {
      tls,
      timeoutMs,
      maxMessageBytes: MAX_RESPONSE_BYTES,
    });
  }

  async login(name: string, password: string): Promise<void> {
    const { token } = await this.#call(AuthService.Authenticate, { name, password });
    this.#metadata.token = token;
  }

  async revisionAndKeyCount(): Promise<{ revision: number; keyCount: number }> {
    const { header, count } = await this.#call(KVService.Range, {
      key: ZERO_BYTE,
      rangeEnd: ZERO_BYTE,
      countOnly: true,
    });
    return { revision: header.revision, keyCount: count };
  }

  async leaseIds(): Promise<string[]> {
    return (await this.#call(LeaseService.LeaseLeases, {})).leases.map(({ id }) => id);
  }

  /** The TTL that it was granted, or 0 if it has ended. */
  async ttlMsOf(id: string): Promise<number> {
    return 1000 * (await this.#call(LeaseService.LeaseTimeToLive, { id })).grantedTtl;
  }

  /** Every key as of `revision`. etcd limits a page by count alone, so the count follows the sizes. */
  async *pages(revision: number): AsyncGenerator<RangeResponse['kvs']> {
    let [key, limit] = [ZERO_BYTE, PAGE_KEYS.first];
    for (;;) {
      const page = await this.#call(KVService.Range, {
        key,
        rangeEnd: ZERO_BYTE,
        revision,
        limit,
      }).catch((error) => {
        if (error.status !== STATUS.RESOURCE_EXHAUSTED || limit === 1) throw error;
      });
      if (!page) {
        limit = Math.ceil(limit / 8);
        continue;
      }
      yield page.kvs;
      const last = page.kvs.at(-1);
      if (!page.more || !last) return;
      const bytes = page.kvs.reduce((sum, each) => sum + each.key.length + each.value.length, 0);
      key = successorOf(last.key);
      limit = Math.min(PAGE_KEYS.most, 2 * limit, Math.ceil((limit * PAGE_BYTES) / bytes));
    }
  }

  /** One that is removed while they are listed is left out. */
  async access(): Promise<{ readonly users: User[]; readonly roles: Role[] }> {
    const { RoleGet, RoleList, UserGet, UserList } = AuthService;
    const [users, roles]: [User[], Role[]] = [[], []];
    for (const name of (await this.#call(UserList, {})).users) {
      const found = await this.#call(UserGet, { name }).catch(ifRemoved);
      // A name that is not UTF-8 is not found either. It is listed, so that its refusal is told.
      if (found || name.includes('\uFFFD')) users.push({ name, roles: found?.roles ?? [] });
    }
    for (const name of (await this.#call(RoleList, {})).roles) {
      const found = await this.#call(RoleGet, { role: name }).catch(ifRemoved);
      if (found || name.includes('\uFFFD'))
        roles.push({ name, permissions: permissionsOf(found?.perm ?? []) });
    }
    return { users, roles };
  }

  close(): void {
    this.#client.close();
  }

  async #call<In, Out>(
    { path, request, response }: Method<In, Out>,
    asked: Sparse<NoInfer<In>>,
  ): Promise<Out> {
    return decode(response, await this.#client.call(path, encode(request, asked), this.#metadata));
  }
}

function ifRemoved(error: unknown): undefined {
  if (!isEtcdError(error, 'userNotFound') && !isEtcdError(error, 'roleNotFound')) throw error;
  return undefined;
}
