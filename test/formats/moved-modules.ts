// The tests in a released folder such as v1/ are never edited, so they name modules by the paths
// of their release. This leads each such import to where the module is now.
import { join, relative, resolve } from 'node:path';

const SOURCE = resolve(import.meta.dirname, '../../src');
const RELEASED_TEST = /\/test\/formats\/v\d+\//;
const MOVED = {
  'engine/offline/inspection.ts': 'admin/inspection.ts',
  'engine/offline/refounding.ts': 'admin/restore.ts',
  'platform/system-files.ts': 'platform/files/system-files.ts',
  'raft-entry.ts': 'framework/raft-node/index.ts',
  'shard-entry.ts': 'framework/group-host/index.ts',
};

/** A plugin for Vite, which loads the tests. */
export const movedModules = {
  name: 'moved-modules',
  resolveId(specifier, importer = '') {
    if (!RELEASED_TEST.test(importer)) return undefined;
    const path = relative(SOURCE, resolve(importer, '..', specifier)).replaceAll('\\', '/');
    return Object.hasOwn(MOVED, path) ? join(SOURCE, MOVED[path]) : undefined;
  },
};
