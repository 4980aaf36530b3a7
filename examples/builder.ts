import { addToContext, Builder, formatError } from 'merror';

const rows = ['2026-01-15', 'yesterday', '2026-03-01', '2026-13-45'];

// No errors array is passed down: the report finds the builder that this call runs under.
async function importRow(text: string, row: number): Promise<void> {
  try {
    console.log(`row ${row} is ${new Date(text).toISOString()}`);
  } catch {
    addToContext(new RangeError(`bad date: ${text}`), { label: `row ${row}` });
  }
}

const builder = new Builder({ label: 'import' });
await builder.run(() => Promise.all(rows.map(importRow)));

const error = builder.build(); // undefined, or a frozen MultiError
if (error) console.log(formatError(error));
