/** A logger that keeps each record above `debug` as one line of text. */
export function recordingLogger() {
  const lines = [];
  const log = (fields, message) => lines.push(`${message} ${JSON.stringify(fields)}`);
  return { text: () => lines.join('\n'), debug() {}, info: log, warn: log, error: log };
}
