// A job queue on three nodes. A job that a worker takes and never finishes goes to another.
//   node examples/job-queue.js
// job-queue-server.js runs the same queue as a service, with one node in each process.
import { realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import { RaftNode } from 'keelson/raft';

/**
 * @typedef {{ id: number, task: string, attempt: number, heldUntilMs: number }} Job
 * @typedef {{ type: 'add', task: string }
 *   | { type: 'take', holdMs: number }
 *   | { type: 'finish', id: number, attempt: number }} Command
 */

const MAX_JOBS = 10_000;

export class JobQueue {
  /** @type {Map<number, Job>} */
  jobs = new Map();

  /**
   * @param {Command} command
   * @param {import('keelson/raft').ApplyContext<Job>} context
   * @returns {{ job?: Job, refusal?: string }}
   */
  apply(command, { index, timeMs, emit }) {
    if (command.type === 'add') {
      if (this.jobs.size >= MAX_JOBS) return { refusal: 'the queue is full' };
      // The index of the entry is an id on which every node agrees.
      return this.#keep({ id: index, task: command.task, attempt: 0, heldUntilMs: 0 });
    }
    if (command.type === 'take') {
      // The time is the leader's stamp. `Date.now()` would differ from node to node.
      const job = [...this.jobs.values()].find(({ heldUntilMs }) => heldUntilMs <= timeMs);
      if (!job) return { refusal: 'no job is free' };
      return this.#keep({ ...job, attempt: job.attempt + 1, heldUntilMs: timeMs + command.holdMs });
    }
    const job = this.jobs.get(command.id);
    if (!job || job.attempt !== command.attempt) return { refusal: 'the job is no longer yours' };
    this.jobs.delete(job.id);
    emit(job);
    return { job };
  }

  snapshot() {
    return serialize(this.jobs);
  }

  /** @param {Uint8Array} bytes */
  restore(bytes) {
    this.jobs = deserialize(bytes);
  }

  /** @param {Job} job */
  #keep(job) {
    this.jobs.set(job.id, job);
    return { job };
  }
}

/** @param {string} [seed] The peer address of any member. */
function startNode(seed) {
  return RaftNode.start({
    storage: 'memory', // Give `dataDir` instead to keep the jobs.
    listenPeer: '127.0.0.1:0',
    join: seed ? [seed] : undefined,
    stateMachine: new JobQueue(),
  });
}

async function demonstrate() {
  const first = await startNode();
  const [second, third] = [await startNode(first.peerAddress), await startNode(first.peerAddress)];
  for await (const { voters } of first.watchMembership()) if (voters.length === 3) break;

  const tasks = ['resize', 'upload', 'notify'];
  for (const task of tasks) await first.propose({ type: 'add', task });

  // This worker takes a job, and its node goes away.
  const { job: abandoned } = await first.propose({ type: 'take', holdMs: 200 });
  console.log(`took ${abandoned?.task}, and stopped`);
  await first.stop();

  const finished = third.events();
  for (let left = tasks.length; left > 0; ) {
    const { job } = await second.propose({ type: 'take', holdMs: 60_000 });
    if (job) {
      await second.propose({ type: 'finish', id: job.id, attempt: job.attempt });
      const { value } = await finished.next();
      console.log(`finished ${value.task} at attempt ${value.attempt}`);
      left--;
    } else {
      await sleep(50);
    }
  }
  await Promise.all([second, third].map((node) => node.stop({ handOver: false })));
}

// The server and the tests import only the queue.
if (realpathSync(process.argv[1] ?? '.') === import.meta.filename) await demonstrate();
