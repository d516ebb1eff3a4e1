export { type ErrorCode, KeelsonError } from '../platform/errors.ts';
export type { EventOptions, EventStream } from '../platform/event-stream.ts';
export type { Logger } from '../platform/logger.ts';
export type { WaitOptions } from '../platform/wait.ts';
export type { JoinResult } from './exchanger.ts';
export type { Member, MemberEvent, MemberState, Meta } from './member.ts';
export { Memberlist } from './memberlist.ts';
export type { GossipHooks, GossipTuning, MemberlistOptions } from './options.ts';
export type { DropCounts, GossipStatistics } from './statistics.ts';
