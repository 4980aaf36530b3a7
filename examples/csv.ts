/** One record of a CSV file, and the line that it starts on. */
export interface CsvRecord {
  readonly line: number;
  readonly cells: string[];
}

/** A quoted or a plain cell, and what ends it. */
const CELL = /(?:"(?<quoted>[^"]*(?:""[^"]*)*)"|(?<plain>[^,\n]*))(?<end>,|\r?\n|$)/g;

/** The records of a CSV text, with their cells trimmed. Blank lines are skipped. */
export function parseCsv(text: string): CsvRecord[] {
  const records: CsvRecord[] = [];
  let line = 1;
  let record: CsvRecord = { line, cells: [] };
  for (const match of text.replace(/^\uFEFF/, '').matchAll(CELL)) {
    const { quoted, plain = '', end } = match.groups ?? {};
    record.cells.push((quoted?.replaceAll('""', '"') ?? plain).trim());
    line += match[0].split('\n').length - 1;
    if (end === ',') continue;
    if (record.cells.join() !== '') records.push(record);
    record = { line, cells: [] };
  }
  return records;
}
