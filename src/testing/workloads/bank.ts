import type { Client } from '../../client/client.ts';
import type { Entry } from '../../client/keys/entry.ts';
import { Violation } from '../violation.ts';
import { unless } from './actor.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

/** The tag keeps the accounts in one shard. */
const PREFIX = '{bank}/';
const ACCOUNTS = ['a', 'b', 'c', 'd', 'e', 'f'].map((name) => PREFIX + name);
/** What an account holds while it has no key. */
const OPENING_BALANCE = 100;

/** Transactions move money between accounts. Every read, at any level, must see the same total. */
export const bank: Workload<Client> = {
  name: 'bank',
  begin: (context) => new Bank(context),
};

class Bank implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  /** The latest transfer to be acknowledged, and what it left in the account that it drew on. */
  #last: { readonly revision: number; readonly from: string; readonly left: number } | undefined;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const { dice, note, reach } = this.#context;
    const [from = '', to = ''] = dice.shuffled(ACCOUNTS);
    // A stale read is safe, since the transaction compares revisions.
    const consistency = dice.pick(['linearizable', 'eventual']);
    const [source, target] = await client.getMany([from, to], { consistency });
    const amount = dice.integer(0, balanceOf(source));
    const left = balanceOf(source) - amount;
    const { succeeded, revision } = await client.txn({
      if: [
        { key: from, revision: source?.revision ?? 0 },
        { key: to, revision: target?.revision ?? 0 },
      ],
      do: [
        { put: from, value: String(left) },
        { put: to, value: String(balanceOf(target) + amount) },
      ],
    });
    note(
      `move ${amount} from ${from} to ${to} -> ${succeeded ? `revision ${revision}` : 'conflict'}`,
    );
    reach(succeeded ? 'bank: transfer made' : 'bank: transfer in conflict');
    if (succeeded) this.#last = { revision, from, left };
  }

  async read(client: Client): Promise<void> {
    const consistency = this.#context.dice.pick(['linearizable', 'lease', 'eventual', 'past']);
    if (consistency === 'past') return this.#readPast(client);
    checkTotal(
      `A ${consistency} scan`,
      await client.scan({ prefix: PREFIX }, { consistency }).toArray(),
    );
  }

  async verify(client: Client): Promise<void> {
    checkTotal('The last scan', await client.scan({ prefix: PREFIX }).toArray());
    await this.#readPast(client);
  }

  async #readPast(client: Client): Promise<void> {
    if (!this.#last) return;
    const { revision, from, left } = this.#last;
    const entries = await client.getMany(ACCOUNTS, { revision }).catch(unless('COMPACTED'));
    if (!entries) return;
    checkTotal(
      `A read at revision ${revision}`,
      entries.filter((entry) => entry !== undefined),
    );
    const found = balanceOf(entries[ACCOUNTS.indexOf(from)]);
    if (found === left) return;
    const detail = `${from} was left with ${left} at revision ${revision}, and is read with ${found}`;
    throw new Violation('the past stays as it was', detail);
  }
}

function balanceOf(account: Entry | undefined): number {
  return account ? Number(account.text()) : OPENING_BALANCE;
}

function checkTotal(reader: string, accounts: readonly Entry[]): void {
  const gain = accounts.reduce((sum, account) => sum + balanceOf(account) - OPENING_BALANCE, 0);
  if (gain === 0) return;
  const balances = accounts.map((account) => `${account.key}=${account.text()}`).join(' ');
  throw new Violation(
    'transactions are atomic',
    `${reader} finds the total off by ${gain}: ${balances}`,
  );
}
