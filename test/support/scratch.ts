import { onTestFinished } from 'vitest';
import { Engine } from '../../src/engine/engine.ts';
import { LocalCluster } from '../../src/engine/local-cluster.ts';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { reserveAddress } from '../../src/platform/sockets/free-ports.ts';

/** Frees a resource when the present test ends. */
export function untilTestEnds(resource) {
  onTestFinished(() => (resource.stop ? resource.stop() : resource.close()));
  return resource;
}

export const scratchDirectory = async () => untilTestEnds(await temporaryDirectory()).path;
export const scratchAddress = async () => untilTestEnds(await reserveAddress()).address;
export const startEngine = async (options) => untilTestEnds(await Engine.start(options));
export const startCluster = async (options) => untilTestEnds(await LocalCluster.start(options));
