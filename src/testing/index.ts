export {
  type StorageCheck,
  type StorageSubject,
  type StorageSuiteOptions,
  storageSuite,
} from './suites/storage.ts';
