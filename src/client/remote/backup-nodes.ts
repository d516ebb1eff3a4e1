import { setNewest } from '../../base/bounded-map.ts';
import type { KeelsonError } from '../../base/errors.ts';
import type { Response } from '../../protocol/requests.ts';
import type { BackupRequest } from '../admin/backup.ts';
import { type AttemptReply, replyThrough } from '../calls/channel.ts';
import { Connection } from './connection.ts';
import type { FinderSetup } from './node-finder.ts';

/** A backup is forgotten once so many later ones have begun. */
const MAX_BACKUPS = 16;

/** Only the node that began a backup can go on with it, though the client may have moved to another since. */
export class BackupNodes {
  readonly #setup: Pick<FinderSetup, 'dial' | 'platform' | 'interpret'>;
  /** By the fingerprint of each backup. */
  readonly #addresses = new Map<number, string>();
  /** Each is for one piece. */
  readonly #connections = new Set<Connection>();

  constructor(setup: Pick<FinderSetup, 'dial' | 'platform' | 'interpret'>) {
    this.#setup = setup;
  }

  send(
    chosen: Connection,
    request: BackupRequest,
    reply: AttemptReply<Response>,
    token: string | undefined,
  ): undefined {
    const address = this.#addresses.get(request.fingerprint) ?? chosen.address;
    const connection = address === chosen.address ? chosen : this.#dial(address);
    const resolve = (piece: Response): void => {
      if (piece.type === 'backup')
        setNewest(this.#addresses, piece.fingerprint, address, MAX_BACKUPS);
      reply.resolve(piece);
    };
    const reject = (error: KeelsonError): void => {
      // The next attempt goes to the chosen node, which says at once that the backup is lost.
      if (error.code === 'CONNECTION_TIMEOUT' && connection !== chosen)
        this.#addresses.delete(request.fingerprint);
      reply.reject(error);
    };
    connection.send(request, undefined, replyThrough(reply, resolve, reject), token);
    if (connection !== chosen) connection.retire();
  }

  close(reason: KeelsonError): void {
    for (const connection of this.#connections) connection.close(reason);
  }

  #dial(address: string): Connection {
    const { dial, interpret, platform } = this.#setup;
    const connection: Connection = new Connection(address, dial(address), platform.clock, {
      interpret,
      changed: () => {},
      closed: () => void this.#connections.delete(connection),
    });
    this.#connections.add(connection);
    return connection;
  }
}
