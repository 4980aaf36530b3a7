// Imports contacts from a CSV file with the columns name, email and age. The good ones go to stdout as JSON lines, and
// all that is wrong goes to stderr, line by line. The exit code is 1 if a line was refused, and 2 if the file was.
// Usage: npx tsx examples/builder.ts [contacts.csv]
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { addToContext, Builder, type Entry, formatError, splitErrors, withLabel, wrapError } from 'merror';
import { type Contact, parseContact, Warning } from './contacts.js';
import { type CsvRecord, parseCsv } from './csv.js';

const COLUMNS = ['name', 'email', 'age'];
const file = process.argv[2] ?? fileURLToPath(new URL('sample/contacts.csv', import.meta.url));
const savedEmails = new Set<string>();
const collator = new Intl.Collator('en', { numeric: true });

try {
  await importFile();
} catch (error) {
  console.error(wrapError(error, `cannot import ${file}`).message);
  process.exitCode = 2;
}

async function importFile(): Promise<void> {
  const [header, ...records] = parseCsv(await readFile(file, 'utf8'));
  const columns = header?.cells.map((cell) => cell.toLowerCase()) ?? [];
  const missing = COLUMNS.filter((column) => !columns.includes(column));
  if (missing.length > 0) throw new Error(`its first line lacks the columns ${missing.join(', ')}`);

  // No list of errors is passed down. A report finds the builder, and the labels, that its code runs under.
  const builder = new Builder({ sort: byLine });
  const importLine = (record: CsvRecord): Promise<unknown> =>
    // A throw passes through `withLabel`, so it is caught inside, where it gets the label too.
    withLabel(`line ${record.line}`, () => importRecord(record, columns).catch(addToContext));
  await builder.run(() => Promise.all(records.map(importLine)));

  const [warnings, errors] = splitErrors(builder.build(), Warning);
  if (warnings) print('Warnings', warnings);
  if (errors) print('Errors', errors);
  console.error(`Imported ${savedEmails.size} of ${records.length} contacts`);
  process.exitCode = errors ? 1 : 0;
}

async function importRecord({ cells }: CsvRecord, columns: string[]): Promise<void> {
  if (cells.length !== columns.length) throw new Error(`expected ${columns.length} cells, found ${cells.length}`);
  const contact = parseContact(Object.fromEntries(columns.map((column, position) => [column, cells[position]])));
  if (contact) await save(contact);
}

/** In place of a database with a unique index. */
async function save(contact: Contact): Promise<void> {
  if (savedEmails.has(contact.email)) throw new Error(`${contact.email} is taken by an earlier line`);
  savedEmails.add(contact.email);
  console.log(JSON.stringify(contact));
}

/** Lines are imported concurrently, so their errors arrive in any order. */
function byLine(a: Entry, b: Entry): number {
  return collator.compare(String(a.path[0]), String(b.path[0]));
}

function print(heading: string, error: Error): void {
  const tree = formatError(error, { groupBy: 'path', maxEntries: Infinity });
  // The tree's own first line counts warnings as errors.
  console.error(tree.replace(/.*/, `${heading}:`));
}
