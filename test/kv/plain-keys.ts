/** What `Keys` must do, in the plainest way: every change is kept for ever, and each read replays them. */
export class PlainKeys {
  revision = 1;
  compactRevision = 0;
  #all = [];
  #present = new Map();
  /** What `#at` has found since the last change. */
  #known = new Map();

  get workingRevision() {
    return Math.max(this.revision, this.#all.at(-1)?.revision ?? 0);
  }

  get changes() {
    return this.#all.filter(
      ({ revision }) => this.compactRevision <= revision && revision <= this.revision,
    );
  }

  get count() {
    return this.#at(this.revision).length;
  }

  get expiringCount() {
    return this.#at().filter(({ entry }) => entry.expiresAtMs !== undefined).length;
  }

  get bytes() {
    return sum(this.#at(), ({ key, entry }) => 200 + key.length + entry.value.length);
  }

  get historyBytes() {
    return sum(this.changes, chargeOf);
  }

  find(space, key, revision) {
    return this.#at(revision).find((each) => each.space === space && each.key === key)?.entry;
  }

  entriesIn(space, { start, end }, revision) {
    return this.#at(revision)
      .filter((each) => each.space === space && start <= each.key && !(each.key >= end))
      .map(({ entry }) => entry);
  }

  keysOnLease(lease, start, limit) {
    const leased = this.#at().filter(({ key, entry }) => entry.lease === lease && key >= start);
    return leased
      .map(({ key }) => key)
      .sort()
      .slice(0, limit);
  }

  due(nowMs, limit) {
    return this.#at()
      .filter(({ entry }) => entry.expiresAtMs <= nowMs)
      .sort((a, b) => a.entry.expiresAtMs - b.entry.expiresAtMs)
      .slice(0, limit)
      .map(({ space, key }) => ({ space, key }));
  }

  put(space, key, value, lease, expiresAtMs) {
    const revision = this.revision + 1;
    const { createRevision = revision, version = 0 } = this.#present.get(`${space} ${key}`) ?? {};
    const entry = {
      key,
      value,
      revision,
      createRevision,
      version: version + 1,
      lease,
      expiresAtMs,
    };
    this.#change(space, key, entry);
  }

  delete(space, key) {
    const exists = this.#present.get(`${space} ${key}`) !== undefined;
    if (exists) this.#change(space, key, undefined);
    return exists;
  }

  commit() {
    return this.workingRevision > this.revision && ++this.revision > 0;
  }

  rollBack() {
    this.#known.clear();
    while (this.workingRevision > this.revision) {
      const { space, key, previous } = this.#all.pop();
      this.#present.set(`${space} ${key}`, previous);
    }
    return true;
  }

  compact(revision) {
    this.compactRevision = revision;
  }

  trim(maxBytes) {
    let bytes = this.historyBytes;
    for (const change of this.changes) {
      if (bytes > maxBytes && change.revision >= this.compactRevision)
        this.compact(change.revision + 1);
      bytes -= chargeOf(change);
    }
  }

  #change(space, key, entry) {
    this.#known.clear();
    const previous = this.#present.get(`${space} ${key}`);
    this.#present.set(`${space} ${key}`, entry);
    const revision = this.revision + 1;
    const isSibling = (each) =>
      each.revision === revision && each.space === space && each.key === key;
    const original = (this.#all.find(isSibling) ?? { previous }).previous;
    this.#all.push({ space, key, revision, entry, previous, original });
  }

  /** The last change of each key that exists at a revision, in order of namespace and key. */
  #at(revision = Number.POSITIVE_INFINITY) {
    if (!this.#known.has(revision)) this.#known.set(revision, this.#replay(revision));
    return this.#known.get(revision);
  }

  #replay(revision) {
    const last = new Map();
    for (const change of this.#all)
      if (change.revision <= revision) last.set(`${change.space} ${change.key}`, change);
    return [...last.keys()]
      .sort()
      .map((name) => last.get(name))
      .filter(({ entry }) => entry);
  }
}

const chargeOf = ({ key, previous }) => 192 + key.length + (previous?.value.length ?? 0);
const sum = (items, weigh) => items.reduce((total, item) => total + weigh(item), 0);
