import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { example, node } from '../support/child.js';
import { range } from '../support/control.js';
import { serve } from '../support/net.js';
import { readPage } from '../support/snippets.js';

describe('fan-out', () => {
  test('prints the good results, and one error that names each bad URL', async () => {
    const { code, stdout, stderr } = await example('fan-out').exit;
    expect([code, stdout.match(/(?<=^ok .*:\d+\/)\w+/gm)]).toEqual([0, ['home', 'flaky', 'untyped', 'about']]);
    expect(stdout).toMatch(/^(?=[^]*retry .*\/flaky .*500)(?=[^]*retry .*\/about +in 1000 ms, after 429)/);
    expect(stderr).toMatch(
      /5 errors\n.*\/missing: .*404.*\n.*Response.*\n.*\/hangs: TimeoutError.*after 2 attempts.*\n.*\/broken: .*500.*after 2 attempts.*\n.*Response.*\n.*\/untyped: .*content-type.*\n.*\/refused: .*after 2 attempts.*\n.*ECONNREFUSED.*\n$/,
    );
  });

  test('takes URLs, and fails if one is bad', async () => {
    const origin = await serve((_, response) => response.setHeader('content-type', 'text/plain').end('hi'));
    expect(await example('fan-out', [origin]).exit).toMatchObject({
      code: 0,
      stdout: `ok  ${origin}  2 bytes of text/plain\n`,
      stderr: '',
    });
    expect(await example('fan-out', [origin, 'not a url']).exit).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('not a url: TypeError [ERR_INVALID_URL]'),
    });
  });

  test('draws a progress bar on a terminal', async () => {
    const { stderr } = await node([
      '--import',
      'tsx',
      '--import',
      'data:text/javascript,process.stderr.isTTY=true',
      'examples/fan-out.ts',
    ]).exit;
    expect(stderr).toMatch(/█+░+ 4\/8/);
  });
});

describe('builder', () => {
  function importText(text) {
    const folder = mkdtempSync(join(tmpdir(), 'merror-contacts-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'contacts.csv'), text);
    return example('builder', [join(folder, 'contacts.csv')]).exit;
  }

  test('imports the good lines of the sample, prints what the manual shows, and fails', async () => {
    const { code, stdout, stderr } = await example('builder').exit;
    expect([code, stdout.match(/\w+(?=@)/g)]).toEqual([1, ['amber', 'cedar', 'gale']]);
    expect(readPage('docs/collecting.md')).toContain(`\`\`\`text\n${stderr}\`\`\``);
  });

  test("reads a spreadsheet's export, and succeeds if there are only warnings", async () => {
    const text = '\uFEFF"Age",Note,Name,Email\r\n7,"two\r\nlines","A ""B"", C",a@b\r\n\r\n,,D,d@e';
    expect(await importText(text)).toMatchObject({
      code: 0,
      stdout: '{"name":"A \\"B\\", C","email":"a@b","age":7}\n{"name":"D","email":"d@e","age":null}\n',
      stderr: 'Warnings:\n└─ line 5/age: Warning: is empty\nImported 2 of 2 contacts\n',
    });
  });

  test('names every bad line of 20,000, in order', async () => {
    const rows = range(20_000).map((n) => (n % 10 === 0 ? 'too,few' : `N,${n}@b,${n % 10 === 5 ? 'x' : 30}`));
    const { code, stderr } = await importText(['name,email,age', ...rows].join('\n'));
    expect([code, stderr.match(/(?<=─ line )\d+/g).map(Number)]).toEqual([1, range(4000).map((n) => 5 * n + 2)]);
  });

  test.each([
    ['is empty', () => importText(''), 'lacks the columns name, email, age'],
    ['lacks a column', () => importText('name,email\nA,a@b'), 'lacks the columns age'],
    ['does not exist', () => example('builder', ['nowhere.csv']).exit, 'cannot import nowhere.csv: ENOENT'],
  ])('says why it refuses a file that %s', async (_, run, message) => {
    expect(await run()).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  });
});

describe('shutdown', () => {
  function outcomeOf({ code, stdout, stderr }) {
    const path = stdout.match(/journal: (.*)/)[1];
    const journal = readFileSync(path, 'utf8');
    rmSync(dirname(path), { recursive: true });
    const count = (word) => journal.split(word).length;
    return {
      code,
      stderr,
      whole: /request answered\n[^]*journal closed\n$/.test(journal) && count('started') === count('done'),
    };
  }
  const EXPECTED = {
    code: 1,
    stderr: 'MultiError: shutdown: 1 error\n└─ metrics: TimeoutError: timed out after 1000 ms\n',
    whole: true,
  };

  test('runs to its end unattended', async () => {
    const result = await example('shutdown').exit;
    expect([outcomeOf(result), result.stdout]).toEqual([EXPECTED, expect.stringContaining('answer: 200 done')]);
  });

  test('answers the request that is in flight at SIGTERM', async () => {
    const { child, printed, exit } = example('shutdown', ['--wait']);
    const answer = fetch((await printed('serving')).match(/serving: (.*)/)[1]);
    await printed('in flight');
    child.kill('SIGTERM');
    expect([await (await answer).text(), outcomeOf(await exit)]).toEqual(['done', EXPECTED]);
  });
});

describe('worker-pool', () => {
  test('reports the faults in the sample', async () => {
    const { code, stdout, stderr } = await example('worker-pool').exit;
    expect([code, stdout]).toEqual([1, '3 of 5 files parsed (85 bytes)\n']);
    expect(stderr).toMatch(
      /3 errors\n.*trailing-comma.json: SyntaxError.*\n.*truncated.json: SyntaxError.*\n.*with-bom.json: .*byte-order mark/,
    );
  });

  test('checks a folder that the user names', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'good.JSON'), '[]');
    expect(await example('worker-pool', [folder]).exit).toMatchObject({
      code: 0,
      stdout: '1 of 1 files parsed (2 bytes)\n',
    });
    writeFileSync(join(folder, 'wide.json'), Buffer.from('\ufeff[]', 'utf16le'));
    expect((await example('worker-pool', [folder]).exit).stderr).toContain('wide.json: Error: is utf-16le');
    expect(await example('worker-pool', [join(folder, 'none')]).exit).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('ENOENT'),
    });
  });
});

test('etl writes 100 MB of good rows in order within a heap of 64 MB, and names the bad lines', async () => {
  const { code, stdout, stderr } = await example('etl', [], { env: { NODE_OPTIONS: '--max-old-space-size=64' } }).exit;
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(
      /^MultiError: etl: 5 errors\n├─ 3 × Error \[HTTP_404\].*\n.*in line 3000, line 6000, line 9000\n└─ 2 × SyntaxError.*\n.*in line 4000, line 8000\n$/,
    ),
  ]);
  const path = stdout.match(/wrote (.*)/)[1];
  onTestFinished(() => rmSync(dirname(path), { recursive: true }));
  const ids = readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).customer.id);
  expect(ids).toEqual(range(10_001).filter((id) => id % 3000 !== 0 && id % 4000 !== 0));
});
