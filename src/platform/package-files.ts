// Where Keelson is installed. A bundler takes the modules out of the package, and leaves its other files behind.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const BUNDLE_ADVICE =
  'Keelson is bundled, and the bundle lacks that file. Leave Keelson out of it (with esbuild, --external:keelson), and install it beside the bundle';

/** The path of a built file, such as `console/index.html`, or undefined in a bundle. */
export function builtFile(name: string): string | undefined {
  // This module is two folders down in the source, and in both builds.
  const built = join(ownFile(), '../../../dist');
  // An application may have a `dist` there too, and even a file of that name in it.
  return existsSync(join(built, 'cjs/engine/worker/main.js')) ? join(built, name) : undefined;
}

/** The main file of another package, for a thread or a process to load. Undefined if it is not installed. */
export function dependencyFile(name: string): string | undefined {
  try {
    return createRequire(ownFile()).resolve(name);
  } catch {
    return undefined;
  }
}

/** In a CommonJS bundle, `import.meta` is empty. */
function ownFile(): string {
  return import.meta.url ? fileURLToPath(import.meta.url) : __filename;
}
