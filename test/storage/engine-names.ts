/** The `rocksdb` package ships no binary for other machines, and `npm test` compiles none. */
const HAS_ROCKSDB = process.arch === 'x64' || process.platform === 'darwin';

export const DATABASES = HAS_ROCKSDB ? ['lmdb', 'rocksdb'] : ['lmdb'];
export const DURABLE_ENGINES = ['wal', ...DATABASES];
