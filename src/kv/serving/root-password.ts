import { messageOf } from '../../base/errors.ts';
import { promised } from '../../base/reply.ts';
import { succeeds } from '../../base/wait.ts';
import { sleep } from '../../platform/clock.ts';
import type { ServingContext } from './context.ts';
import type { Passwords } from './passwords.ts';

const RETRY_MS = 50;

export interface RootPassword {
  read(): Promise<string>;
  /** For the home shard, whose founding entry is like that of any shard. */
  readonly closesFirst?: () => boolean;
}

/**
 * Gives root its password in a store that was founded closed. Founders write the same first entries
 * without conferring, so a salted hash cannot be among them, and has to follow through the leader.
 */
export function offerRootPassword(
  context: ServingContext,
  passwords: Passwords,
  { read, closesFirst = () => false }: RootPassword,
): void {
  const { clock, group, logger, propose, store } = context;
  const offer = async (): Promise<void> => {
    for await (const leader of group.leader.follow()) {
      while (leader && leader === group.leader.state) {
        if (!(await succeeds(promised((reply) => group.catchUp(reply))))) continue;
        const { awaitsRootPassword, hasBeenSet, isEnabled } = store.state.access;
        if (closesFirst() && !hasBeenSet) {
          if (group.appliedVersion >= 2)
            await succeeds(promised((reply) => propose({ type: 'closeAccess' }, reply)));
          else await sleep(clock, RETRY_MS);
          continue;
        }
        if (!isEnabled)
          logger.warn(
            {},
            'access control is off: rootPasswordFile turns it on only when a cluster is created',
          );
        if (!awaitsRootPassword) return;
        const passwordHash = await passwords.hash(await read());
        await succeeds(
          promised((reply) => propose({ type: 'setRootPassword', passwordHash }, reply)),
        );
      }
    }
  };
  offer().catch((error) =>
    logger.error({ error: messageOf(error) }, 'cannot set the password of root'),
  );
}
