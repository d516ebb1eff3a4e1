// Writes data/ with the etcd and etcdctl on the PATH: npx tsx test/admin/etcd-snapshot/write.ts
import { execFileSync } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { startEtcd } from '../../../scripts/etcd/real-etcd.ts';
import { Wire } from '../../../scripts/etcd/wire.ts';
import { temporaryDirectory } from '../../../src/platform/files/temporary-directory.ts';
import { silentLogger } from '../../../src/platform/logger.ts';
import { Lifetime } from '../../../src/server/lifetime.ts';
import { observe, PASSWORDS, tellStory } from './story.ts';

const lifetime = new Lifetime(silentLogger);
try {
  const address = await startEtcd(lifetime);
  const wire = lifetime.own(new Wire(address));
  const compacted = await tellStory(wire, { seed: 1, steps: 160, largeBytes: 9000 });
  const file = join(lifetime.own(await temporaryDirectory()).path, 'etcd.db');
  const flags = [`--endpoints=${address}`, `--user=root:${PASSWORDS.root}`];
  execFileSync('etcdctl', [...flags, 'snapshot', 'save', file]);
  const answers = JSON.stringify({ compacted, seen: await observe(wire, compacted, 10) });
  await writeFile(join(import.meta.dirname, 'data/etcd.db.gz'), gzipSync(await readFile(file)));
  await writeFile(join(import.meta.dirname, 'data/answers.json.gz'), gzipSync(answers));
} finally {
  await lifetime.end();
}
