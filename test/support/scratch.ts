import { onTestFinished } from 'vitest';
import { Engine } from '../../src/engine/engine.ts';
import { LocalCluster } from '../../src/engine/local-cluster.ts';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { reserveAddress } from '../../src/platform/sockets/free-ports.ts';

/** Frees a resource when the present test ends. A concurrent test passes its own `onTestFinished`. */
export function untilTestEnds(resource, onFinished = onTestFinished) {
  onFinished(() => (resource.stop ? resource.stop() : resource.close()));
  return resource;
}

export const scratchDirectory = async (onFinished) =>
  untilTestEnds(await temporaryDirectory(), onFinished).path;
export const scratchAddress = async (onFinished) =>
  untilTestEnds(await reserveAddress(), onFinished).address;
export const startEngine = async (options) => untilTestEnds(await Engine.start(options));
export const startCluster = async (options) => untilTestEnds(await LocalCluster.start(options));

/** An example may name fixed ports, which something else could hold. */
export async function onFreePorts(code, onFinished) {
  let moved = code;
  for (const address of new Set(code.match(/127\.0\.0\.1:[1-9]\d*/g))) {
    moved = moved.replaceAll(address, await scratchAddress(onFinished));
  }
  return moved;
}
