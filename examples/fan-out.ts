// Fetches a batch of URLs, and prints the good results and one error that names each bad URL.
// Usage: npm start [-- url...]. With no URL it fetches from a server of its own.
import { addToContext, formatError, isTransient, mapSettled, type Stats } from 'merror';
import { startDemoSite } from './demo-site.js';

const given = process.argv.slice(2);
const demo = given.length === 0 ? await startDemoSite() : undefined;

const { results, error } = await mapSettled(demo?.urls ?? given, (url, { signal }) => fetchPage(url, signal), {
  label: 'fetch',
  itemLabel: (url) => url,
  concurrency: 4,
  perKey: { key: (url) => new URL(url).host, concurrency: 3 },
  taskTimeout: demo ? 1500 : 10_000,
  retry: {
    attempts: 2,
    when: isTransient,
    onRetry: ({ path, error: { message }, delay }) =>
      console.log(`retry  ${path.join('/')}  in ${delay} ms, after ${message}`),
  },
  onProgress: drawProgress,
});
demo?.close();

for (const result of results) if (result.status === 'fulfilled') console.log(`ok  ${result.item}  ${result.value}`);
if (error) console.error(`\n${formatError(error)}`);
// The demo's failures are the show.
if (error && !demo) process.exitCode = 1;

async function fetchPage(url: string, signal: AbortSignal): Promise<string> {
  const response = await fetch(url, { signal });
  const body = await response.arrayBuffer();
  // With the response as its cause, the error has the Retry-After header.
  if (!response.ok) throw new Error(`${response.status} ${response.statusText}`, { cause: response });
  return `${body.byteLength} bytes of ${contentType(response)}`;
}

/** Two calls deep, with no idea which URL it serves: its report still lands under the right label. */
function contentType(response: Response): string {
  const type = response.headers.get('content-type');
  if (type === null) addToContext(new Error('no content-type header, so text/plain is assumed'));
  return type ?? 'text/plain';
}

function drawProgress({ queued, running, succeeded, failed }: Stats): void {
  if (!process.stderr.isTTY) return;
  const done = succeeded + failed;
  const total = done + queued + running;
  const bar = '█'.repeat(Math.round((20 * done) / total)).padEnd(20, '░');
  process.stderr.write(`\r\u001b[K${done < total ? `${bar} ${done}/${total}, ${failed} failed` : ''}`);
}
