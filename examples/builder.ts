import { addToContext, Builder, formatError } from 'merror';

const rows = ['2026-01-15', 'yesterday', '2026-03-01', '2026-13-45'];

async function importRow(text: string, row: number): Promise<void> {
  const date = await parseDate(text, row);
  if (date) console.log(`row ${row} is ${date.toUTCString()}`);
}

// No errors array is passed down: the report finds the builder that this call runs under.
async function parseDate(text: string, row: number): Promise<Date | undefined> {
  if (!Number.isNaN(Date.parse(text))) return new Date(text);
  addToContext(new RangeError(`bad date: ${text}`), { label: `row ${row}` });
  return undefined;
}

const builder = new Builder({ label: 'import' });
await builder.run(() => Promise.all(rows.map(importRow)));

const error = builder.build(); // undefined, or a frozen MultiError
if (error) console.log(formatError(error));
