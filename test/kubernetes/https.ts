import { once } from 'node:events';
import { Agent, request } from 'node:https';
import { text } from 'node:stream/consumers';

/** Makes calls to one address. `tls` has the authority, and any client certificate. */
export function httpsClient(address, tls, commonHeaders = {}) {
  const agent = new Agent({ ...tls, keepAlive: true });
  const open = async (method, path, body, headers) => {
    const options = { agent, method, headers: { ...commonHeaders, ...headers } };
    return (await once(request(`https://${address}${path}`, options).end(body), 'response'))[0];
  };
  const send = async (...call) => {
    const response = await open(...call);
    return { status: response.statusCode, body: await text(response) };
  };
  const isReady = () =>
    send('GET', '/readyz').then(
      ({ status }) => status === 200,
      () => false,
    );
  return { open, send, isReady };
}

export const flagsOf = (values) =>
  Object.entries(values).map(([name, value]) => `--${name}=${value}`);
