import { z } from 'zod';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import { DEFAULT_TIMEOUT_MS } from '../../base/wait.ts';
import type { Platform } from '../../platform/platform.ts';
import type { Listener } from '../../platform/sockets/listener.ts';
import { HttpServer } from '../http/http-server.ts';
import type { HttpRoutes } from '../http/routes.ts';
import { addEndpoint, nothing, type Requester } from './endpoint.ts';
import type { Input, NodeAction, NodeView, Output, StoreCalls } from './messages.ts';
import { OtherNodes } from './other-nodes.ts';
import { addPages } from './pages.ts';

export const COUNTER_KEY = 'counter';
const MAX_COUNT_TRIES = 100;
const MAX_BODY_BYTES = 8 * 1024 * 1024;
const READS = ['keys', 'get', 'changes', 'sessions'] as const;
const WRITES = ['put', 'delete', 'revoke', 'renew', 'login'] as const;
const REFUSALS = ['PERMISSION_DENIED', 'UNKNOWN_USER'];

export interface ControlledNode {
  readonly id: number;
  readonly address: string;
  readonly state: 'running' | 'isolated' | 'stopped';
  readonly isLeader: boolean;
}

/** The nodes of a local cluster, and the power over them. */
export interface Controls {
  nodes(): readonly ControlledNode[];
  act(id: number, action: NodeAction): Promise<unknown>;
}

/**
 * The console of a local cluster. It has a port of its own, so that it outlives whichever node is
 * stopped, and passes calls on to a node that runs.
 */
export class LocalConsole {
  readonly #controls: Controls;
  readonly #nodes: OtherNodes;
  readonly #server: HttpServer;

  constructor(listener: Listener, controls: Controls, { clock, logger }: Platform) {
    this.#controls = controls;
    this.#nodes = new OtherNodes(clock, undefined);
    const routes: HttpRoutes = new Map();
    addPages(routes);
    for (const name of [...READS, ...WRITES]) {
      // The node checks the input.
      addEndpoint(routes, name, z.any(), (input, requester) =>
        this.#passOn(name, input, requester),
      );
    }
    addEndpoint(routes, 'cluster', nothing, (_, requester) => this.#survey(requester));
    addEndpoint(routes, 'count', nothing, (_, requester) => this.#count(requester));
    const order = z.strictObject({
      id: z.int(),
      action: z.enum(['stop', 'restart', 'isolate', 'reconnect']),
    });
    addEndpoint(routes, 'control', order, async ({ id, action }, requester) => {
      // Only a node can say who may look, so while none answers, all that is allowed is a start.
      const { nodes } = await this.#survey(requester);
      const isAllDown = nodes.every(({ local }) => local?.state === 'stopped');
      if (!isAllDown && !nodes.some(({ report }) => report)) {
        throw new KeelsonError('CLUSTER_UNAVAILABLE', 'No node could say whether this is allowed');
      }
      await controls.act(id, action);
      return {};
    });
    this.#server = new HttpServer({
      routes,
      maxBodyBytes: MAX_BODY_BYTES,
      allowedHosts: [],
      logger,
    });
    listener.accept((socket) => this.#server.accept(socket));
  }

  async close(): Promise<void> {
    this.#server.close();
    this.#nodes.close();
  }

  /** Fails if the nodes refuse the requester. */
  async #survey(requester: Requester): Promise<Output<'cluster'>> {
    let refusal: KeelsonError | undefined;
    const look = async ({ id, address, state }: ControlledNode): Promise<NodeView> => {
      const silent = { id, address, local: { state, counter: undefined } };
      if (state === 'stopped') return silent;
      try {
        const [report, copy] = await Promise.all([
          this.#nodes.ask(address, 'node', {}, requester),
          this.#nodes
            .ask(address, 'get', { key: COUNTER_KEY, isLocal: true }, requester)
            .catch(() => undefined),
        ]);
        return {
          id,
          address,
          report,
          local: { state, counter: copy && (copy.item?.value.slice(0, 20) ?? '0') },
        };
      } catch (error) {
        const failure = error as KeelsonError;
        // A node that is cut off may not know that the rules have changed.
        if (REFUSALS.includes(failure.code) && (state === 'running' || !isAnyRunning))
          refusal = failure;
        return { ...silent, problem: messageOf(error) };
      }
    };
    const all = this.#controls.nodes();
    const isAnyRunning = all.some(({ state }) => state === 'running');
    const nodes = await Promise.all(all.map(look));
    if (refusal) throw refusal;
    return { nodes };
  }

  async #count(requester: Requester): Promise<Output<'count'>> {
    for (let tries = 1; ; tries++) {
      const { item } = await this.#passOn('get', { key: COUNTER_KEY }, requester);
      const counter = Number(item?.value ?? 0) + 1;
      if (!Number.isSafeInteger(counter)) {
        throw new KeelsonError(
          'INVALID_REQUEST',
          `The key ${COUNTER_KEY} does not hold a whole number`,
        );
      }
      const put = {
        key: COUNTER_KEY,
        value: String(counter),
        revision: item?.revision ?? 0,
        ttlMs: 0,
      };
      try {
        await this.#passOn('put', put, requester);
        return { counter };
      } catch (error) {
        if ((error as KeelsonError).code !== 'STALE_OPERATION' || tries === MAX_COUNT_TRIES)
          throw error;
      }
    }
  }

  async #passOn<Name extends keyof StoreCalls>(
    name: Name,
    input: Input<Name>,
    requester: Requester,
  ): Promise<Output<Name>> {
    const running = this.#controls.nodes().filter(({ state }) => state !== 'stopped');
    const connected = running.filter(({ state }) => state === 'running');
    const node = connected.find(({ isLeader }) => isLeader) ?? connected[0] ?? running[0];
    if (!node) throw new KeelsonError('CLUSTER_UNAVAILABLE', 'No node is running');
    try {
      return await this.#nodes.ask(node.address, name, input, requester, 2 * DEFAULT_TIMEOUT_MS);
    } catch (error) {
      const { code, message } = error as KeelsonError;
      if (code !== 'CONNECTION_TIMEOUT' || READS.some((read) => read === name)) throw error;
      throw new KeelsonError(
        'OUTCOME_UNKNOWN',
        `The change may have been made, or may still be. ${message}`,
      );
    }
  }
}
