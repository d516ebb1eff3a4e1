import { spawnSync } from 'node:child_process';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchDirectory } from './support/scratch.ts';

test('the check of layers finds each kind of breach', async () => {
  const root = await scratchDirectory();
  const files = {
    'raft/up.ts': "import { Node } from '../node/node.ts';",
    'storage/across.ts': "await import('../transport/transport.ts');",
    'client/server-side.ts': "import type { Entry } from '../raft/entry.ts';",
    'kv/one.ts': "import type { Other } from './other.ts';",
    'kv/other.ts': "export const one = () => import('./one.ts');",
    'kv/clock.ts': 'export const now = Date.now();',
    'raft/waits.ts': 'export async function wait() {}',
    'node/fine.ts': "import { Raft } from '../raft/raft.ts'; // not Date.now",
  };
  for (const [path, code] of Object.entries(files)) {
    await mkdir(dirname(join(root, path)), { recursive: true });
    await writeFile(join(root, path), code);
  }
  const { status, stdout } = spawnSync(
    process.execPath,
    ['--import', 'tsx', 'scripts/check-layers.ts', root],
    { encoding: 'utf8' },
  );
  expect(status).toBe(1);
  expect(Object.keys(files).filter((path) => !stdout.includes(path))).toEqual(['node/fine.ts']);
});
