import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'rolldown';
import { ROOT } from './processes.ts';

/** The URL from which another process can import a module of `src/` that the package does not export. */
export async function compiled(path) {
  // There it finds the dependencies. Two of the runner's processes may want the same module at once.
  const file = join(
    ROOT,
    'node_modules/.cache/compiled',
    `${process.env.VITEST_POOL_ID}/${path}.mjs`,
  );
  await build({
    input: join(ROOT, 'src', path),
    platform: 'node',
    external: /^[^./]/,
    output: { file, codeSplitting: false },
  });
  return pathToFileURL(file).href;
}
