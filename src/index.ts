export * from './client/index.ts';
export { Engine } from './engine/engine.ts';
export type { EngineOptions } from './engine/options.ts';
export type { Leader } from './node/status.ts';
export type { Logger } from './platform/logger.ts';
export type { StateStream } from './platform/observable.ts';
