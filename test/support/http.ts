import { request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { text } from 'node:stream/consumers';

/** One request on a connection of its own. Unlike `fetch`, it can set any header. */
export function http(address, path, { body, ...options } = {}) {
  const [request, scheme] = options.ca ? [secureRequest, 'https'] : [plainRequest, 'http'];
  const method = body === undefined ? 'GET' : 'POST';
  return new Promise((resolve, reject) => {
    request(`${scheme}://${address}${path}`, { method, agent: false, ...options }, (response) => {
      const { statusCode: status, headers } = response;
      text(response).then((text) => resolve({ status, headers, text }), reject);
    })
      .on('error', reject)
      .end(body);
  });
}

export const statusOf = async (...request) => (await http(...request)).status;
