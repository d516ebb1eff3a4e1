import { messageOf } from '../base/errors.ts';
import { RestartError } from '../base/transient-error.ts';
import type { IdentityStore } from '../node/identity/identity-store.ts';
import type { Timer } from '../platform/clock.ts';
import type { Platform } from '../platform/platform.ts';
import { newId } from '../platform/random.ts';
import { throttledWarning } from '../platform/throttled-warning.ts';
import type { GroupId } from '../protocol/ids.ts';
import type {
  DataDirectory,
  Identity,
  MissedIndexes,
  PeerStart,
} from '../storage/data-directory.ts';
import type { Lifetime } from './lifetime.ts';

/** A copy that has been started more often than this since it was made is taken for the original. */
const MAX_RUNS = 16;

/** The identity of a running node's directory: the record of its start, and what it adds later. */
export class IdentityFile implements IdentityStore {
  readonly startCount: number;
  readonly runs: readonly string[];
  readonly peerStarts: readonly PeerStart[];
  readonly promisedUntilMs: number;
  readonly #directory: DataDirectory;
  readonly #platform: Platform;
  readonly #lifetime: Lifetime;
  readonly #warn: (fields: Record<string, unknown>) => void;
  #identity: Identity;
  /** Resolves to whether the latest write succeeded. */
  #writing: Promise<boolean> = Promise.resolve(true);
  #isWriteDue = false;
  #timer: Timer | undefined;

  constructor(directory: DataDirectory, before: Identity, platform: Platform, lifetime: Lifetime) {
    this.startCount = (before.startCount ?? 0) + 1;
    this.runs = [...(before.runs ?? []), newId(platform.random)].slice(-MAX_RUNS);
    this.peerStarts = before.peerStarts ?? [];
    this.promisedUntilMs = platform.clock.monotonicMs() + (before.promiseMs ?? 0);
    this.#directory = directory;
    this.#identity = { ...before, hasLog: true, startCount: this.startCount, runs: this.runs };
    this.#platform = platform;
    this.#lifetime = lifetime;
    this.#warn = throttledWarning(
      platform.logger,
      'cannot update the identity file',
      platform.clock,
    );
  }

  get missedIndexes(): MissedIndexes {
    return this.#identity.missedIndexes ?? {};
  }

  /** No peer may hear of the start before it is durable. One that is refused earlier leaves no mark. */
  async recordStart(electionTimeoutMs: number): Promise<void> {
    const promiseMs = Math.max(this.#identity.promiseMs ?? 0, electionTimeoutMs);
    this.#identity = { ...this.#identity, promiseMs };
    const writing = this.#directory.writeIdentity(this.#identity);
    this.#writing = writing.then(
      () => true,
      () => false,
    );
    await writing;
    // A shorter timeout holds only once the longer promises have run out.
    if (promiseMs > electionTimeoutMs && !this.#lifetime.isEnding)
      this.#timer = this.#platform.clock.after(promiseMs, () =>
        this.#save({ promiseMs: electionTimeoutMs }),
      );
  }

  savePeerStarts(peerStarts: readonly PeerStart[]): void {
    this.#save({ peerStarts });
  }

  saveMissedIndex(group: GroupId, index: number): Promise<boolean> {
    this.#save({ missedIndexes: { ...this.missedIndexes, [group]: index } });
    return this.#lifetime.isEnding ? Promise.resolve(false) : this.#writing;
  }

  reincarnate(reason: string): void {
    this.#restartAs(this.#newIncarnation(), 'DIRECTORY_MISMATCH', reason);
  }

  adopt(clusterId: string, reason: string): void {
    const generation = this.#identity.generation + 1;
    const noLog = { generation, hasLog: false, missedIndexes: {} };
    const fields = { ...this.#newIncarnation(), ...noLog, clusterId };
    this.#restartAs(fields, 'CLUSTER_MISMATCH', reason);
  }

  async close(): Promise<void> {
    this.#timer?.cancel();
    await this.#writing;
  }

  #newIncarnation(): Partial<Identity> {
    const admittedIndex = Math.max(1, this.#identity.admittedIndex);
    return { incarnation: newId(this.#platform.random), admittedIndex };
  }

  #restartAs(fields: Partial<Identity>, code: RestartError['code'], reason: string): void {
    this.#save(fields);
    const advice = 'Start this node again, and it will be readmitted as a learner';
    this.#lifetime.fail(new RestartError(code, `${reason}. ${advice}`));
  }

  /** If it fails, the file stays as it was, which is safe. */
  #save(fields: Partial<Identity>): void {
    if (this.#lifetime.isEnding) return;
    this.#identity = { ...this.#identity, ...fields };
    if (this.#isWriteDue) return;
    this.#isWriteDue = true;
    this.#writing = this.#writing
      .then(async () => {
        this.#isWriteDue = false;
        await this.#directory.writeIdentity(this.#identity);
        return true;
      })
      .catch((error) => {
        this.#warn({ error: messageOf(error) });
        return false;
      });
  }
}
