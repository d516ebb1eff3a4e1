import { entryBytes } from '../../src/raft/entry.ts';
import { encodeMembership, membershipIn } from '../../src/raft/membership.ts';
import { DEFAULT_RAFT_OPTIONS } from '../../src/raft/options.ts';
import { Raft } from '../../src/raft/raft.ts';
import { TermRuns } from '../../src/raft/term-runs.ts';

const TICK_MS = 10;
const text = (data) => Buffer.from(data).toString();

/** One core with an array for a log, and a disk that a test can hold up. */
class Core {
  isDiskHeld = false;
  isDown = false;
  pendingDisk = [];
  readyReads = [];

  constructor(cores, id, log, hardState) {
    Object.assign(this, { cores, id, log, flushedLog: [...log], hardState });
    this.start();
  }

  /** Starts from what was flushed. Lower ids time out first, so the winner is predictable. */
  start(setup = {}) {
    this.log = [...this.flushedLog];
    this.pendingDisk = [];
    this.isDown = false;
    const [committedMembership, ...uncommittedMemberships] = this.log
      .filter((entry) => entry.kind === 'membership')
      .map(membershipIn);
    const terms = TermRuns.of(0, this.log.length, (index) => this.log[index - 1]?.term ?? 0);
    this.raft = new Raft({
      id: this.id,
      options: this.cores.options,
      random: () => (this.id - 1) / 8,
      nowMs: this.cores.nowMs,
      hardState: this.hardState,
      log: { terms, commitIndex: 1, committedMembership, uncommittedMemberships },
      ...setup,
    });
  }

  get terms() {
    return this.log.map((entry) => entry.term);
  }

  get committed() {
    return this.log
      .slice(0, this.raft.commitIndex)
      .filter((entry) => entry.kind === 'command' && entry.data.length > 0)
      .map((entry) => text(entry.data));
  }

  propose(...commands) {
    const payloads = commands.map((command) => Buffer.from(command));
    const accepted = this.raft.propose(payloads, 0, this.cores.nowMs);
    this.cores.settle();
    return accepted;
  }

  read(readId) {
    this.raft.read(readId);
    this.cores.settle();
  }

  get hasLease() {
    return this.raft.hasLeaseAt(this.cores.nowMs);
  }

  /** Completes the oldest operation of a disk that is held. */
  completeOne() {
    this.pendingDisk.shift()();
    this.cores.settle();
  }

  releaseDisk() {
    this.isDiskHeld = false;
    this.cores.settle();
  }

  /** Carries out effects, and says whether there was anything to do. */
  step() {
    const completions = this.isDiskHeld ? [] : this.pendingDisk.splice(0);
    for (const complete of completions) complete();
    const effects = this.raft.takeEffects(this.cores.nowMs);
    for (const effect of effects) this[effect.type](effect);
    return completions.length + effects.length > 0;
  }

  saveHardState({ state }) {
    this.pendingDisk.push(() => {
      this.hardState = state;
      this.raft.hardStateSaved(state);
    });
  }

  writeLog({ entries, tag }) {
    const log = [...this.log.slice(0, entries[0].index - 1), ...entries];
    this.log = log;
    this.pendingDisk.push(() => {
      this.flushedLog = log;
      this.raft.logFlushed(tag);
    });
  }

  loadEntries(request) {
    let bytes = 0;
    const entries = this.log.slice(request.from - 1, request.to - 1).filter((entry, offset) => {
      bytes += entryBytes(entry);
      return offset === 0 || bytes <= request.maxBytes;
    });
    this.raft.entriesLoaded(request, entries);
  }

  send({ to, message }) {
    this.cores.inFlight.push({ from: this.id, to, message });
  }

  commit() {}

  readReady({ readId, index }) {
    this.readyReads.push({ readId, index });
  }
}

/** Bare Raft cores, joined by links that deliver at once unless a test says otherwise. */
export class Cores {
  nowMs = 1000;
  inFlight = [];
  /** Every message that was delivered. */
  delivered = [];
  /** Every message that a rule stopped. */
  dropped = [];
  #rules = [];

  /** `logs` gives the terms of each node's entries after the founding one. */
  constructor({ voters = [1, 2, 3], outgoingVoters = [], learners = [], ...setup } = {}) {
    this.options = { ...DEFAULT_RAFT_OPTIONS, ...setup.options };
    const ids = [...new Set([...voters, ...outgoingVoters, ...learners])].sort();
    const data = encodeMembership({ members: ids.map((id) => ({ id })), voters, outgoingVoters });
    this.all = ids.map((id) => {
      const log = [1, ...(setup.logs?.[id] ?? [])].map((term, offset) =>
        offset === 0
          ? { index: 1, term, kind: 'membership', timeMs: 0, data }
          : { index: offset + 1, term, kind: 'command', timeMs: 0, data: new Uint8Array() },
      );
      const term = setup.terms?.[id] ?? log.at(-1).term;
      return new Core(this, id, log, { term, votedFor: undefined });
    });
  }

  /** A cluster in which node 1 has been elected and has committed its no-op. */
  static led(setup) {
    const cores = new Cores(setup);
    cores.runUntil(() => cores.leaders.length > 0);
    return cores;
  }

  node(id) {
    return this.all.find((core) => core.id === id);
  }

  get leaders() {
    return this.all
      .filter((core) => !core.isDown && core.raft.role === 'leader')
      .map(({ id }) => id);
  }

  drop(rule) {
    this.#rules.push(rule);
  }

  cut(a, b) {
    this.drop(({ from, to }) => (from === a && to === b) || (from === b && to === a));
  }

  isolate(...ids) {
    this.drop(({ from, to }) => ids.includes(from) !== ids.includes(to));
  }

  heal() {
    this.#rules = [];
  }

  /** Hands over a message whatever the rules say, as a late or repeated one would arrive. */
  deliver({ from, to, message }) {
    this.node(to).raft.receive(from, message, this.nowMs);
    this.settle();
  }

  sent(type, to) {
    return [...this.delivered, ...this.dropped]
      .filter((each) => each.message.type === type && (to === undefined || each.to === to))
      .map((each) => each.message);
  }

  /** Runs until nothing is left to do at this instant. */
  settle() {
    for (let busy = true; busy; ) {
      busy = this.all.filter((core) => !core.isDown && core.step()).length > 0;
      for (const envelope of this.inFlight.splice(0)) {
        const { from, to, message } = envelope;
        const isLost = this.node(to).isDown || this.#rules.some((rule) => rule(envelope));
        (isLost ? this.dropped : this.delivered).push(envelope);
        if (!isLost) this.node(to).raft.receive(from, message, this.nowMs);
      }
    }
  }

  run(durationMs) {
    for (let passedMs = 0; passedMs < durationMs; passedMs += TICK_MS) {
      this.nowMs += TICK_MS;
      for (const core of this.all) if (!core.isDown) core.raft.tick(this.nowMs);
      this.settle();
    }
  }

  runUntil(condition) {
    for (let passedMs = 0; !condition(); passedMs += TICK_MS) {
      if (passedMs > 30_000) throw new Error(`Never happened: ${condition}`);
      this.run(TICK_MS);
    }
  }
}
