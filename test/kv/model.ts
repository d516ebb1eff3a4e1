// The store as plainly as it can be said: every revision is a whole copy, and nothing is indexed.
const within = ({ start, end }, key) => key >= start && (end === undefined || key < end);
const only = (key) => ({ start: key, end: `${key}\0` });

function rangesOf(request) {
  if (request.type === 'get') return request.keys.map(only);
  if (request.type !== 'txn')
    return request.key ? [only(request.key)] : request.range ? [request.range] : [];
  const steps = [...request.success, ...request.failure];
  return [...request.conditions.map(({ range }) => range), ...steps.flatMap(rangesOf)];
}

class Refusal extends Error {}

export class Model {
  timeMs = 0;
  /** By revision, less one. Each maps an owner and a key to its entry. */
  #past = [new Map()];
  #keys = new Map();
  #isDirty = false;
  #oldest = 0;
  /** By id, the owner. */
  #leases = new Map();
  /** In order of arrival. */
  #claims = [];
  #owner;

  get revision() {
    return this.#past.length + Number(this.#isDirty);
  }

  entries(owner, range = { start: '' }, keys = this.#keys) {
    return [...keys]
      .filter(([name, { key }]) => name === `${owner} ${key}` && within(range, key))
      .map(([, entry]) => entry)
      .sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  apply(owner, request) {
    this.#owner = owner;
    for (const range of rangesOf(request))
      for (const { key, expiresAtMs } of this.#in(range))
        if (expiresAtMs <= this.timeMs) this.#remove(key);
    this.#commit();
    try {
      const response = this.#run(request.type === 'txn' ? this.#decide(request) : request);
      this.#commit();
      return response;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#keys = new Map(this.#past.at(-1));
      this.#isDirty = false;
      return error.message;
    }
  }

  #in(range, revision) {
    if (!revision) return this.entries(this.#owner, range);
    this.#checkReadable(revision);
    return this.entries(this.#owner, range, this.#past[revision - 1]);
  }

  #checkReadable(revision) {
    if (revision > this.#past.length) throw new Refusal('FUTURE_REVISION');
    if (revision < this.#oldest) throw new Refusal('COMPACTED');
  }

  #checkLease(lease) {
    if (this.#leases.get(lease) !== this.#owner) throw new Refusal('UNKNOWN_LEASE');
  }

  #queue(key) {
    return this.#claims.filter((claim) => claim.owner === this.#owner && claim.key === key);
  }

  #write({ key, value, lease, ttlMs }) {
    const [old] = this.#in(only(key));
    this.#isDirty = true;
    const { revision } = this;
    const [createRevision, version] = old ? [old.createRevision, old.version + 1] : [revision, 1];
    const expiresAtMs = ttlMs ? this.timeMs + ttlMs : undefined;
    this.#keys.set(`${this.#owner} ${key}`, {
      key,
      value,
      lease,
      revision,
      createRevision,
      version,
      expiresAtMs,
    });
    return old;
  }

  #put(request) {
    if (request.lease !== '0') this.#checkLease(request.lease);
    if (this.#queue(request.key).length > 0) throw new Refusal('LOCK_CONFLICT');
    return this.#write(request);
  }

  #remove(key) {
    if (this.#keys.delete(`${this.#owner} ${key}`)) this.#isDirty = true;
  }

  /** A lock whose key has gone passes on, in a revision of its own. */
  #commit() {
    if (!this.#isDirty) return;
    this.#past.push(new Map(this.#keys));
    this.#isDirty = false;
    for (const key of new Set(this.#claims.map((claim) => claim.key))) {
      if (this.#in(only(key)).length > 0) continue;
      const [holder, next] = this.#queue(key);
      this.#claims = this.#claims.filter((claim) => claim !== holder);
      if (next) this.#write(next);
    }
    this.#commit();
  }

  #holds({ range, subject, relation, value, number, lease }) {
    const entries = this.#in(range);
    if (entries.length === 0 && subject === 'value') return false;
    const given = { value, lease: Number(lease) }[subject] ?? number;
    return (entries.length > 0 ? entries : [{}]).every(({ [subject]: held = 0 }) => {
      const actual = subject === 'lease' ? Number(held) : held;
      return {
        equal: actual === given,
        notEqual: actual !== given,
        less: actual < given,
        greater: actual > given,
      }[relation];
    });
  }

  #decide({ conditions, success, failure }) {
    const succeeded = conditions.every((condition) => this.#holds(condition));
    const steps = (succeeded ? success : failure).map((step) =>
      step.type === 'txn' ? this.#decide(step) : step,
    );
    return { type: 'txn', succeeded, steps };
  }

  #run(request) {
    const fields = this.#answer(request);
    return 'state' in fields || request.type === 'revokeLease'
      ? fields
      : { ...fields, revision: this.revision };
  }

  #answer(request) {
    const { key, range, revision, lease } = request;
    switch (request.type) {
      case 'put':
        return { previous: this.#put(request) };
      case 'compareAndSwap': {
        const swapped = this.#in(only(key))[0]?.value === request.expected;
        if (swapped) this.#put(request);
        return { swapped };
      }
      case 'get':
        return { found: request.keys.flatMap((each) => this.#in(only(each), revision)) };
      case 'scan': {
        const all = request.isReversed
          ? this.#in(range, revision).reverse()
          : this.#in(range, revision);
        const found = all.slice(0, request.limit || undefined);
        return { found, hasMore: found.length < all.length };
      }
      case 'delete': {
        const [previous] = this.#in(only(key));
        this.#remove(key);
        return { deleted: previous !== undefined, previous };
      }
      case 'deleteRange': {
        const previous = this.#in(range);
        for (const entry of previous) this.#remove(entry.key);
        return { count: previous.length, previous };
      }
      case 'txn':
        return {
          succeeded: request.succeeded,
          responses: request.steps.map((step) => this.#run(step)),
        };
      case 'compact':
        this.#checkReadable(revision);
        if (revision === this.#oldest) throw new Refusal('COMPACTED');
        this.#oldest = revision;
        return {};
      case 'grantLease':
        if (this.#leases.has(lease)) throw new Refusal('LEASE_EXISTS');
        this.#leases.set(lease, this.#owner);
        return { lease };
      case 'revokeLease':
        return this.#revoke(lease);
      default:
        return this.#lockOrUnlock(request);
    }
  }

  #revoke(lease) {
    this.#checkLease(lease);
    this.#claims = this.#claims.filter(
      (claim) => claim.lease !== lease || claim === this.#queue(claim.key)[0],
    );
    for (const entry of this.#in({ start: '' })) if (entry.lease === lease) this.#remove(entry.key);
    this.#leases.delete(lease);
    return { lease };
  }

  #lockOrUnlock(request) {
    const { type, key, waits } = request;
    const placeOf = () => this.#queue(key).findIndex(({ claim }) => claim === request.claim);
    const [queue, place] = [this.#queue(key), placeOf()];
    if (type === 'unlock') {
      if (place === 0) this.#remove(key);
      else this.#claims = this.#claims.filter((claim) => claim !== queue[place]);
    } else {
      this.#checkLease(request.lease);
      if (queue.length === 0 && this.#in(only(key)).length > 0) throw new Refusal('LOCK_CONFLICT');
      if (queue.length === 0) this.#write(request);
      if (queue.length === 0 || (waits && place < 0))
        this.#claims.push({ ...request, owner: this.#owner });
    }
    this.#commit();
    if (placeOf() === 0) return { state: 'held', token: this.#in(only(key))[0].createRevision };
    return { state: placeOf() < 0 ? 'none' : 'waiting', token: 0 };
  }
}
