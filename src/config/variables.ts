import { nearestName } from '../base/nearest-name.ts';
import { SETTINGS, VARIABLE_PREFIX } from './catalog.ts';
import { invalidConfig } from './schema.ts';
import { type Assignment, assign } from './values.ts';

export const CONFIG_VARIABLE = 'KEELSON_CONFIG';

/** Those of the command line's client, which share a shell with a node's. */
const CLIENT_VARIABLE =
  /^KEELSON_(?:ENDPOINTS|TIMEOUT|USER|PASSWORD|NAMESPACE|TLS_\w+|LOCK_TOKEN|LOCK_RUN)$/;
/** Kubernetes sets these in every pod, for each Service whose name begins with `keelson`. */
const SERVICE_LINK = /_(?:SERVICE_HOST|SERVICE_PORT\w*|PORT|PORT_\d+_\w+)$/;

export interface Variables {
  readonly assignments: readonly Assignment[];
  /** Named like ours, but close to none. They may be the application's own. */
  readonly unknownVariables: readonly string[];
}

/** The settings among the `KEELSON_*` variables. An empty one counts as unset. */
export function readVariables(environment: NodeJS.ProcessEnv): Variables {
  const known = [CONFIG_VARIABLE, ...SETTINGS.map(({ variable }) => variable)];
  const unknownVariables = Object.keys(environment).filter(
    (name) =>
      name.startsWith(VARIABLE_PREFIX) &&
      !(known.includes(name) || CLIENT_VARIABLE.test(name) || SERVICE_LINK.test(name)),
  );
  const stem = (name: string): string => name.slice(VARIABLE_PREFIX.length);
  for (const name of unknownVariables) {
    const nearest = nearestName(stem(name), known.map(stem));
    if (nearest)
      throw invalidConfig(
        `There is no setting ${name}. Did you mean ${VARIABLE_PREFIX}${nearest}?`,
      );
  }
  const assignments = SETTINGS.flatMap((setting) => {
    const text = environment[setting.variable];
    return text ? [assign(setting, text, setting.variable)] : [];
  });
  return { assignments, unknownVariables };
}
