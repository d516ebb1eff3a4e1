// The program of an engine's worker thread.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { CallStream } from '../../api/native/call-stream.ts';
import type { Logger } from '../../platform/logger.ts';
import { PortPipe } from '../../rpc/port-pipe.ts';
import { systemRuntime } from '../../server/assembly.ts';
import { startStoreNode } from '../../server/store-node.ts';
import { NewsSender } from './gossip-news.ts';
import { failureOf, type ToHost, type ToWorker, type WorkerSetup } from './messages.ts';

/** While the host is blocked, records past this many are dropped. */
const MAX_UNREAD_LOGS = 1000;

const host = parentPort as MessagePort;
const { settings, wantsLogs, gossipHooks } = workerData as WorkerSetup;
const calls = new Map<number, AbortController>();
let unreadLogs = 0;

function tell(message: ToHost): void {
  host.postMessage(message);
}

function forwardingLogger(): Logger {
  const at =
    (level: keyof Logger) =>
    (fields: Record<string, unknown>, message: string): void => {
      if (unreadLogs >= MAX_UNREAD_LOGS) return;
      unreadLogs++;
      tell({ type: 'log', level, fields, message });
    };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

async function run(): Promise<Error | undefined> {
  const runtime = systemRuntime({
    ...settings,
    logger: wantsLogs ? forwardingLogger() : undefined,
  });
  const news = new NewsSender(gossipHooks, runtime.platform.logger, (each) =>
    tell({ type: 'gossip', news: each }),
  );
  const gossip = settings.gossip && { ...settings.gossip, hooks: news.hooks };
  const { running, service } = await startStoreNode({ ...settings, gossip }, runtime);
  const member = running.gossip?.backend;
  const answering = new Set<Promise<void>>();

  const answer = async ({
    number,
    method,
    timeoutMs,
  }: Extract<ToWorker, { type: 'call' }>): Promise<void> => {
    const controller = new AbortController();
    calls.set(number, controller);
    try {
      const options = { signal: controller.signal, timeoutMs };
      const value = await (typeof method === 'string'
        ? running[method](options)
        : member?.call(method, options));
      news.flush();
      tell({ type: 'answer', number, value });
    } catch (error) {
      tell({ type: 'answer', number, failure: failureOf(error) });
    }
    calls.delete(number);
  };
  host.on('message', (message: ToWorker) => {
    if (message.type === 'logged') unreadLogs--;
    else if (message.type === 'gossipRead') news.read();
    else if (message.type === 'abort') calls.get(message.number)?.abort();
    else if (message.type === 'stop') void running.stop({ handOver: message.handOver });
    else if (message.type === 'connect')
      new CallStream(new PortPipe(message.port), service, runtime.platform);
    else {
      const work: Promise<void> = answer(message).then(() => void answering.delete(work));
      answering.add(work);
    }
  });

  const { id, peerAddress, clientAddress, bound, leader, membership } = running;
  tell({
    type: 'started',
    id,
    peerAddress,
    clientAddress,
    bound,
    gossip: member && { identity: member.identity, records: member.records() },
    leader: leader.state,
    membership: membership.state,
  });
  if (member) news.follow(member);
  leader.onChange((state) => tell({ type: 'leader', leader: state }));
  membership.onChange((state) => tell({ type: 'membership', membership: state }));
  const failure = await running.stopped;
  for (const controller of calls.values()) controller.abort();
  await Promise.all(answering);
  news.flush();
  return failure;
}

function tellStopped(failure: unknown): void {
  tell({ type: 'stopped', failure: failure === undefined ? undefined : failureOf(failure) });
}

void run().then(tellStopped, tellStopped);
