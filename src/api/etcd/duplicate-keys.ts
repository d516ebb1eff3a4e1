import type { ByteString } from '../../base/byte-string.ts';
import type { Operation, TxnRequest } from '../../protocol/generated/keelson_keys.ts';
import { contains } from '../../protocol/ranges.ts';
import type { KeyRange } from '../../protocol/requests.ts';
import { etcdError } from './errors.ts';

interface Writes {
  readonly puts: ReadonlySet<ByteString>;
  readonly deletes: readonly KeyRange[];
}

/**
 * Refuses a transaction that could put a key twice, or put and delete it. etcd lets two cases
 * through, and programs rely on that, so they pass here too: a delete with no end, and a nested
 * delete that follows a nested put.
 */
export function checkWritesOnce(txn: TxnRequest): Writes {
  const [success, failure] = [writesOf(txn.success), writesOf(txn.failure)];
  return {
    puts: new Set([...success.puts, ...failure.puts]),
    deletes: [...success.deletes, ...failure.deletes],
  };
}

function writesOf(branch: readonly Operation[]): Writes {
  const puts = new Set<ByteString>();
  const deletes = branch.flatMap((each) =>
    each.type === 'deleteRange' && each.range.end !== undefined ? [each.range] : [],
  );
  const put = (key: ByteString): void => {
    if (puts.has(key) || deletes.some((range) => contains(range, key)))
      throw etcdError('duplicateKey');
    puts.add(key);
  };
  for (const each of branch) {
    if (each.type !== 'txn') continue;
    const nested = checkWritesOnce(each);
    nested.puts.forEach(put);
    deletes.push(...nested.deletes);
  }
  for (const each of branch) if (each.type === 'put') put(each.key);
  return { puts, deletes };
}
