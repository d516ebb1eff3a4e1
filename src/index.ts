export * from './client/index.ts';
export { Engine } from './engine/engine.ts';
export * from './engine/exports.ts';
export type { EngineOptions } from './engine/options.ts';
export type { DeadlineIndex } from './kv/deadline-index.ts';
