import type { Row } from '../../storage/keys/key-database.ts';

/** Joins two runs of rows that are in one order. Of two rows with one key, that of `upper` is kept. */
export function* merged<Value>(
  upper: Iterable<Row<Value>>,
  lower: Iterable<Row<Value>>,
  isReversed: boolean,
): Generator<Row<Value>> {
  const rest = upper[Symbol.iterator]();
  try {
    let next = rest.next();
    for (const row of lower) {
      const [key] = row;
      for (
        ;
        !next.done && (isReversed ? next.value[0] > key : next.value[0] < key);
        next = rest.next()
      )
        yield next.value;
      if (next.done || next.value[0] !== key) yield row;
    }
    for (; !next.done; next = rest.next()) yield next.value;
  } finally {
    rest.return?.();
  }
}
