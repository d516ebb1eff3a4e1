export { type ErrorCode, KeelsonError } from '../base/errors.ts';
export type { EventOptions, EventStream } from '../base/event-stream.ts';
export type { WaitOptions } from '../base/wait.ts';
export type { Logger } from '../platform/logger.ts';
export type { JoinResult } from './dissemination/push-pull.ts';
export { Memberlist } from './memberlist.ts';
export type { Member, MemberEvent, MemberState, Meta } from './members/member.ts';
export type { GossipHooks, GossipTuning, MemberlistOptions } from './options.ts';
export type { DropCounts, GossipStatistics } from './statistics.ts';
