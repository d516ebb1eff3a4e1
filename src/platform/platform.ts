import { type Clock, systemClock } from './clock.ts';
import { type Logger, silentLogger } from './logger.ts';
import { type Random, systemRandom } from './random.ts';

/** What nearly every running part needs from the world around it. */
export interface Platform {
  readonly clock: Clock;
  readonly random: Random;
  readonly logger: Logger;
}

export const systemPlatform: Platform = {
  clock: systemClock,
  random: systemRandom,
  logger: silentLogger,
};
