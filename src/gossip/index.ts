export { KeelsonError } from '../platform/errors.ts';
export type { MemberEvents } from './event-stream.ts';
export type { JoinResult } from './exchanger.ts';
export type { Member, MemberEvent, MemberState } from './member.ts';
export { Memberlist } from './memberlist.ts';
export type { GossipHooks, GossipTuning, MemberlistOptions } from './options.ts';
export type { GossipStats } from './stats.ts';
