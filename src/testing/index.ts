export { LocalCluster, type LocalClusterOptions } from '../engine/local-cluster.ts';
export { type CheckOptions, type CheckResult, checkLinearizability } from './checker/check.ts';
export { History } from './checker/history.ts';
export {
  type KeyValueCall,
  type KeyValueOutput,
  keyValueModel,
} from './checker/key-value-model.ts';
export type { Model, Operation } from './checker/model.ts';
export { type Envelope, type Interceptor, MemoryNetwork, type Verdict } from './memory-network.ts';
export { SimulatedCluster, type SimulatedClusterOptions } from './simulated-cluster.ts';
export {
  type StorageCheck,
  type StorageSubject,
  type StorageSuiteOptions,
  storageSuite,
} from './suites/storage.ts';
