// The job that the worker-pool and queue examples share: checking the JSON files under a folder.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { addToContext, formatError, type MultiError, type Result } from 'merror';

/** The folder that the user named, or a small sample with faults. */
export const folder: string = process.argv[2] ?? fileURLToPath(new URL('sample', import.meta.url));

/** The JSON files under the folder, as sorted paths from it. */
export async function listFiles(): Promise<string[]> {
  const names = await readdir(folder, { recursive: true });
  return names.filter((name) => name.toLowerCase().endsWith('.json')).toSorted();
}

/** Runs in a worker. It throws if the file cannot be parsed, reports lesser problems, and gives the file's size. */
export async function checkFile(path: string): Promise<number> {
  const bytes = await readFile(path);
  JSON.parse(decode(bytes));
  return bytes.length;
}

function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 3);
  const encoding = mark.startsWith('fffe') ? 'utf-16le' : mark.startsWith('feff') ? 'utf-16be' : 'utf-8';
  if (encoding !== 'utf-8') addToContext(new Error(`is ${encoding}, and most parsers take only utf-8`));
  else if (mark === 'efbbbf') addToContext(new Error('starts with a byte-order mark, which many parsers refuse'));
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

/** The full path of a listed file. */
export function pathOf(name: string): string {
  return join(folder, name);
}

/** Prints one report for the whole folder, and sets the exit code. */
export function printReport(results: readonly Result<number>[], error: MultiError | undefined): void {
  const parsed = results.filter((result) => result.status === 'fulfilled');
  const bytes = parsed.reduce((sum, { value }) => sum + value, 0);
  console.log(`${parsed.length} of ${results.length} files parsed (${bytes} bytes)`);
  if (!error) return;
  console.error(formatError(error, { maxEntries: Infinity }));
  process.exitCode = 1;
}
