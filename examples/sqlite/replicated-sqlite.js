import { renameSync, writeFileSync } from 'node:fs';
// @ts-expect-error: the package ships no types.
import Database from 'better-sqlite3';

/**
 * @typedef {{ statement: string, values: Record<string, string | number | null> }} Command
 * @typedef {{ changes?: number, refusal?: string }} Result
 * @typedef {import('keelson/raft').ApplyContext} ApplyContext
 */

const POSITION_TABLE = `
  CREATE TABLE IF NOT EXISTS applied (id INTEGER PRIMARY KEY, position INTEGER NOT NULL);
  INSERT OR IGNORE INTO applied VALUES (1, 0);`;

/**
 * A SQLite file as a state machine. A command names one of a fixed set of statements, which must
 * not depend on `random()` or the clock.
 */
export class ReplicatedSqlite {
  /** @type {Database} */
  #database;
  #path;
  #schema;
  #statements;

  /**
   * @param {string} path
   * @param {{ schema: string, statements: Record<string, string> }} definition
   */
  constructor(path, { schema, statements }) {
    this.#path = path;
    this.#schema = schema;
    this.#statements = new Map(Object.entries(statements));
  }

  /** @returns {number} The last entry that the file holds. Only later ones are applied. */
  start() {
    this.#database = new Database(this.#path);
    this.#database.exec(POSITION_TABLE + this.#schema);
    return this.#database.prepare('SELECT position FROM applied').get().position;
  }

  /**
   * One transaction holds the data and the position, so no crash can part them.
   * @param {readonly { command: Command, context: ApplyContext }[]} batch
   * @returns {Result[]}
   */
  applyBatch(batch) {
    return this.#database.transaction(() => {
      const results = batch.map(({ command }) => this.apply(command));
      this.#setPosition(batch.at(-1)?.context.index);
      return results;
    })();
  }

  /**
   * @param {Command} command
   * @returns {Result}
   */
  apply({ statement, values }) {
    const sql = this.#statements.get(statement);
    if (!sql) return { refusal: `There is no statement ${statement}` };
    try {
      return { changes: this.#database.prepare(sql).run(values).changes };
    } catch (error) {
      const { code = '', message } = /** @type {Error & { code?: string }} */ (error);
      // Bad values fail alike on every node. A full or broken disk does not, and must stop this one.
      const isBadValue = error instanceof RangeError || error instanceof TypeError;
      if (isBadValue || /^SQLITE_(CONSTRAINT|MISMATCH)/.test(code)) return { refusal: message };
      throw error;
    }
  }

  /** @returns {Uint8Array} */
  snapshot() {
    return this.#database.serialize();
  }

  /**
   * @param {Uint8Array} bytes
   * @param {{ index: number }} position
   */
  restore(bytes, { index }) {
    this.#database.close();
    writeFileSync(`${this.#path}.new`, bytes, { flush: true });
    renameSync(`${this.#path}.new`, this.#path);
    this.start();
    this.#setPosition(index);
  }

  stop() {
    this.#database.close();
  }

  /**
   * Call it inside `node.read`.
   * @param {string} sql
   * @returns {Record<string, unknown>[]}
   */
  query(sql) {
    const statement = this.#database.prepare(sql);
    if (!statement.readonly) throw new Error('A query must not change the database');
    return statement.all();
  }

  /** @param {number | undefined} index */
  #setPosition(index) {
    this.#database.prepare('UPDATE applied SET position = ?').run(index);
  }
}
