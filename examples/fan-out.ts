// Fetches a batch of URLs, and prints the good results and one error that names each bad URL.
// Usage: npm start [-- url...]. With no URL it fetches from a server of its own.
import { retry } from 'abort-controller-x';
import { addToContext, formatError, mapSettled, type Stats } from 'merror';
import { startDemoSite } from './demo-site.js';

const given = process.argv.slice(2);
const demo = given.length === 0 ? await startDemoSite() : undefined;

const { results, error } = await mapSettled(demo?.urls ?? given, (url, { signal }) => fetchPage(url, signal), {
  label: 'fetch',
  itemLabel: (url) => url,
  concurrency: 4,
  taskTimeout: demo ? 1500 : 10_000,
  onProgress: drawProgress,
});
demo?.close();

for (const result of results) if (result.status === 'fulfilled') console.log(`ok  ${result.item}  ${result.value}`);
if (error) console.error(`\n${formatError(error)}`);
// The demo's failures are the show.
if (error && !demo) process.exitCode = 1;

async function fetchPage(url: string, signal: AbortSignal): Promise<string> {
  const address = new URL(url);
  const response = await retry(signal, () => request(address, signal), { maxAttempts: 2, baseMs: 50 });
  const body = Buffer.from(await response.arrayBuffer());
  if (!response.ok) throw httpError(response);
  return `${body.length} bytes of ${contentType(response)}`;
}

/** Throws only for what another try could mend. */
async function request(address: URL, signal: AbortSignal): Promise<Response> {
  const response = await fetch(address, { signal });
  if (response.status < 500) return response;
  await response.body?.cancel();
  throw httpError(response);
}

/** Two calls deep, with no idea which URL it serves: its report still lands under the right label. */
function contentType(response: Response): string {
  const type = response.headers.get('content-type');
  if (type === null) addToContext(new Error('no content-type header, so text/plain is assumed'));
  return type ?? 'text/plain';
}

function httpError({ status, statusText }: Response): Error {
  return Object.assign(new Error(`${status} ${statusText}`), { code: `HTTP_${status}` });
}

function drawProgress({ queued, running, succeeded, failed }: Stats): void {
  if (!process.stderr.isTTY) return;
  const done = succeeded + failed;
  const total = done + queued + running;
  const bar = '█'.repeat(Math.round((20 * done) / total)).padEnd(20, '░');
  process.stderr.write(`\r\u001b[K${done < total ? `${bar} ${done}/${total}, ${failed} failed` : ''}`);
}
