import { guardedLogger, stderrLogger } from '../platform/logger.ts';
import { checkLayered, type Layers, layerOptions } from './layers.ts';
import { nodeOptions } from './node-options.ts';
import { type EngineOptions, type NodeOptions, nodeSchema, type Settings } from './schema.ts';
import { checkNodeOptions, checkSources } from './settings.ts';

const PORTS = ['listenClient', 'listenMetrics'] as const;

/** The settings of a node that is started from code: its options, under its file and variables. */
export async function loadSettings(
  input: string | EngineOptions,
  only?: Layers['only'],
): Promise<Settings> {
  const code = typeof input === 'string' ? { dataDir: input } : input;
  checkSources(code);
  const layered = await layerOptions(code, { only });
  const settings = checkLayered(layered, only === undefined);
  const { logLevel, logger: given } = settings;
  const logger = given ? guardedLogger(given) : logLevel && (await stderrLogger(logLevel));
  for (const variable of layered.unknownVariables)
    logger?.warn({ variable }, 'this variable is no setting, and is ignored');
  return { ...settings, logger };
}

/**
 * For a node that has no store. It may share a file or a shell with one, and passes over those settings.
 * That includes the client and metrics ports, except for one that its own options ask for.
 */
export function loadNodeSettings(input: NodeOptions): Promise<Settings> {
  checkNodeOptions(input);
  const unasked: string[] = PORTS.filter((port) => input[port] === undefined);
  const names = Object.keys(unasked.length < PORTS.length ? nodeSchema.shape : nodeOptions);
  return loadSettings(
    input,
    names.filter((name) => !unasked.includes(name)),
  );
}
