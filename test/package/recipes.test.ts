// The manual's recipes when things go wrong. Each test imports what a recipe exports, as compiled from its page.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Shutdown } from 'merror';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { script } from '../support/child.js';
import { lines, sleep } from '../support/control.js';
import { serveMysql } from '../support/mysql.js';
import { serve } from '../support/net.js';
import { compile, readPage, SNIPPETS } from '../support/snippets.js';

const RECIPES = SNIPPETS.filter(({ code }) => /^export (?!default)/m.test(code));
beforeAll(() => compile('recipes', RECIPES).then(() => {}));

const folder = mkdtempSync(join(tmpdir(), 'merror-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** Runs code that has these exports of a recipe, and gives what it printed after the recipe's own example. */
async function using(names, code) {
  const imports = names.split(', ').map((name) => {
    const recipe = RECIPES.find(({ code }) => new RegExp(`^export [a-z *]+ ${name}\\b`, 'm').test(code));
    return `import { ${name} } from './build/recipes/${recipe.name}.js';`;
  });
  const {
    stdout,
    stderr,
    code: exitCode,
  } = await script(`
    import { once } from 'node:events';
    import { setTimeout as sleep } from 'node:timers/promises';
    ${imports.join('\n')}
    const show = (...values) => console.log(JSON.stringify(values));
    const fail = (message) => Promise.reject(new Error(message));
    const forEver = (_, { signal }) => sleep(1e6, 0, { signal });
    console.log('---');
    console.error('---');
    ${code}`).exit;
  const printed = stdout.split('---\n')[1]?.trim().split('\n').filter(Boolean) ?? [stderr];
  return {
    printed: printed.map((line) => (line.startsWith('[') ? JSON.parse(line) : line)),
    stderr: stderr.split('---\n')[1],
    exitCode,
  };
}

describe('fetching from an API with a quota', () => {
  /** Answers each call of a path with the next of its answers, and then with JSON. */
  async function api(answers) {
    const calls = {};
    const origin = await serve((request, response) => {
      const name = request.url.slice(1);
      const answer = answers[name]?.[(calls[name] = (calls[name] ?? 0) + 1) - 1];
      if (typeof answer === 'function') answer(response);
      else if (answer) response.writeHead(answer).end('no');
      else response.end(JSON.stringify(name));
    });
    return { calls, urls: JSON.stringify(Object.keys(answers).map((name) => `${origin}/${name}`)) };
  }
  const refuse = (seconds) => (response) => response.writeHead(429, { 'retry-after': seconds }).end();
  const showAll = (urls) => `const { pages, remaining } = await fetchAll(${urls});
    show([...pages.values()], remaining.map((url) => url.split('/').at(-1)));`;

  test('repeats only what may succeed, shows progress, and gives the rest back', async () => {
    const { calls, urls } = await api({
      good: [],
      refused: [refuse(1)],
      flaky: [503],
      reset: [(response) => response.destroy()],
      cut: [(response) => response.write('{', () => response.destroy())],
      bad: [400],
      html: [(response) => response.end('<html>')],
      down: [500, 500, 500, 500],
      banned: [refuse(3600)],
    });
    const { printed, stderr } = await using('fetchAll', showAll(`[...${urls}, 'no-url']`));
    expect(printed.slice(-2)).toEqual([
      '10 of 10',
      [
        ['good', 'refused', 'flaky', 'reset', 'cut'],
        ['bad', 'html', 'down', 'banned', 'no-url'],
      ],
    ]);
    expect(calls).toEqual({ good: 1, refused: 2, flaky: 2, reset: 2, cut: 2, bad: 1, html: 1, down: 4, banned: 1 });
    expect(stderr).toMatch(/5 errors[^]*HTTP 400[^]*HTTP 500 \(after 4 attempts\)[^]*Retry-After/);
  });

  test('lets go of a connection whose error has a body without end', async () => {
    let closed;
    const { urls } = await api({
      endless: [(response) => (closed = once(response, 'close')) && response.writeHead(404).write('x')],
      afterwards: [(response) => closed.then(() => response.end('"closed"'))],
    });
    const code = `const [first, second] = ${urls};
      const kept = await m.mapSettled([first], fetchJson);
      show(await fetchJson(second, {}), kept.error.first.message);`;
    expect((await using('fetchJson', code)).printed).toEqual([['closed', 'HTTP 404']]);
  });

  test('repeats a call that hangs, also in its body', async () => {
    const { urls } = await api({ head: [() => {}], body: [(response) => response.write('"')] });
    const code = `show(...(await m.map(${urls}, fetchJson, { retry: { attempts: 9, when: m.isTransient }, taskTimeout: 500 })));`;
    expect((await using('fetchJson', code)).printed).toEqual([['head', 'body']]);
  });

  test.each([
    ['a 401', [401], 'HTTP 401', 1],
    ['a ban', [refuse(3600)], 'HTTP 429', 1],
    ['a ban after a short refusal', [refuse(0), refuse(3600)], 'HTTP 429', 2],
  ])('stops at %s, and not at a 404', async (_, answers, message, fatalCalls) => {
    const { calls, urls } = await api({ missing: [404], good: [], fatal: answers, next: [], last: [] });
    const code = `const options = { perKey: { key: () => 0 }, retry: { attempts: 4, when: m.isTransient }, ...stopAt(isShutOut) };
      const { error, remaining } = await m.mapSettled(${urls}, fetchJson, options);
      show(remaining.length, ...error.errors.map(({ message }) => message));`;
    const { printed } = await using('fetchJson, stopAt, isShutOut', code);
    expect(printed).toEqual([[4, 'HTTP 404', message, `stopped after ${message}`]]);
    expect(calls).toEqual({ missing: 1, good: 1, fatal: fatalCalls });
  });
});

test('the first success is given once the losers have stopped, and else every error', async () => {
  const { printed } = await using(
    'first',
    `const loser = (task) => forEver(0, task).finally(() => show('stopped'));
    show(await first(() => fail('down'), loser, () => sleep(10, 'near')));
    await first(() => fail('a'), () => fail('b')).catch(({ message }) => show(message));
    await first().catch(({ message }) => show(message));`,
  );
  expect(printed).toEqual([['stopped'], ['near'], ['2 errors: a; b'], ['no task succeeded']]);
});

test('running the failures again misses nothing after a cancel', async () => {
  const { printed } = await using(
    'runAndKeepRest',
    `const stop = new AbortController();
    const work = (n, task) => (n < 2 ? n : n === 2 ? fail('E') : (n === 4 && stop.abort(), forEver(n, task)));
    const rest = await runAndKeepRest([...Array(1500).keys()], work, { concurrency: 2, signal: stop.signal });
    show(rest.length, rest[0]);`,
  );
  expect(printed).toEqual([[1498, 2]]);
});

test.each([
  ['reports', `() => m.addToContext('stale') && 'value'`, '', ['going on without: stale', ['value']]],
  [
    'hangs, and fails later',
    `() => sleep(60).then(() => fail('late'))`,
    '',
    ['going on without: timed out after 20 ms', 'going on without: late', [null]],
  ],
  ['is cancelled', `(task) => forEver(0, task)`, `fail('required')`, [['1 error: required: required']]],
])('an optional task that %s', async (_, fn, required, printed) => {
  const code = `const tasks = { extra: (task) => optional(${fn}, task, 20), required: () => ${required || 'sleep(150)'} };
    show(await m.all(tasks, { failFast: true, cascade: true }).then(({ extra }) => extra, ({ message }) => message));`;
  expect(await using('optional', code)).toMatchObject({ printed, stderr: '' });
});

test.each([
  [600, ['a2', 'a3', 'b1', 'b2']],
  [-1, ['a1', 'a2', 'a3', 'b1', 'b2']],
])(
  'a batch from a queue with %i ms left gives back all that is not done, although a task is deaf',
  async (msLeft, ids) => {
    const { printed } = await using(
      'idsToGiveBack',
      `const messages = ['a1', 'a2', 'a3', 'b1', 'b2'].map((id) => ({ id, group: id[0] }));
    const work = (message, task) => message.id === 'a1' || (message.id === 'a2' ? new Promise(() => {}) : forEver(0, task));
    show(...(await idsToGiveBack(messages, work, ${msLeft})));`,
    );
    expect(printed).toEqual([ids]);
  },
);

test.each([500, 0])('a batch from a queue with %i ms left starts nothing', async (msLeft) => {
  const code = `show(await idsToGiveBack([{ id: 'a1', group: 'a' }], () => show('started'), ${msLeft}));`;
  expect((await using('idsToGiveBack', code)).printed).toEqual([[['a1']]]);
});

test('a message whose task reports and returns is given back, with the rest of its group', async () => {
  const { printed } = await using(
    'idsToGiveBack',
    `const messages = ['a1', 'a2', 'b1'].map((id) => ({ id, group: id[0] }));
    show(...(await idsToGiveBack(messages, ({ id }) => id === 'a1' && m.addToContext('not saved'), 30_000)));`,
  );
  expect(printed).toEqual([['a1', 'a2']]);
});

test('the error for a client has none of our own text', async () => {
  const { printed } = await using(
    'toResponse, BadInput',
    `const [bad, inner] = [new BadInput('no name', { cause: new Error('INTERNAL') }), new Error('INTERNAL')];
    const dropped = new m.Builder({ maxErrors: 1 }).add(bad).add(inner).build();
    for (const error of [m.wrapError(bad, 'INTERNAL'), m.combineErrors(bad, inner), dropped, 'INTERNAL', undefined]) show(toResponse(error));`,
  );
  expect(printed.flat()).toEqual([
    { status: 400, problems: ['no name'] },
    ...Array(4).fill({ status: 500, problems: ['Something went wrong'] }),
  ]);
});

describe('writing in batches', () => {
  test.each([
    ['no row is bad', '(n) => n', '() => {}', [4, 4, 2], 'ok'],
    ['the last row is bad', `(n) => (n === 9 ? fail('bad row') : n)`, '() => {}', [4, 4, 1], '1 error: 9: bad row'],
    ['all rows are bad', `() => fail('bad row')`, '() => {}', [], expect.stringMatching(/^10 errors/)],
    [
      'an insert fails under failFast, after a bad row',
      `(n, task) => (n === 0 ? fail('bad row') : n < 6 ? n : forEver(n, task))`,
      `() => fail('no database')`,
      [4],
      expect.stringMatching(/^2 errors(?=.*bad row)(?=.*no database)/),
    ],
  ])('loses no row and no error if %s', async (_, parse, insert, sizes, message) => {
    const result = await using(
      'inBatches',
      `const [rows, sizes] = [m.mapStream(Array(10).keys(), ${parse}, { concurrency: 2 }), []];
      const insert = (batch) => (sizes.push(batch.length), (${insert})());
      const { error } = await m.mapSettled(inBatches(rows, 4), insert, { concurrency: 1, failFast: true });
      show(sizes, error?.message ?? 'ok');`,
    );
    expect(result).toEqual({ printed: [[sizes, message]], stderr: '', exitCode: 0 });
  });
});

test('writing the good rows keeps 99 of 100, and tells of a file that cannot be written', async () => {
  const path = join(folder, 'rows');
  const { printed } = await using(
    'writeGoodRows',
    `const rows = () => m.mapStream(Array(100).keys(), (n) => (n === 0 ? fail('bad row') : 'x'));
    for (const path of ${JSON.stringify([path, join(path, 'in a file')])}) await writeGoodRows(rows(), path).catch(({ errors }) => show(...errors.map((error) => error.code ?? error.message)));`,
  );
  expect([printed, readFileSync(path, 'utf8').length]).toEqual([[['bad row'], ['bad row', 'ENOTDIR']], 99]);
});

test.each([
  [
    'a message that fails late',
    `({ offset }) => offset === 1 && sleep(30).then(() => fail('E'))`,
    '0',
    [0],
    '1 error: 1: E',
  ],
  ['an abort', '() => {}', `offset === 1 && stop.abort(new Error('stop'))`, [0, 1], 'stop'],
  ['a commit that fails', '() => {}', `offset === 2 && fail('no broker')`, [0, 1, 2], 'no broker'],
])('a consumer commits nothing after %s', async (_, handle, onCommit, offsets, message) => {
  const { printed } = await using(
    'consume',
    `const [stop, offsets] = [new AbortController(), []];
    const messages = [0, 1, 2, 3, 4].map((offset) => ({ offset }));
    await consume(messages, ${handle}, (offset) => (offsets.push(offset), ${onCommit}), stop.signal).catch(({ message }) => show(offsets, message));`,
  );
  expect(printed).toEqual([[offsets, message]]);
});

describe('shutting down', () => {
  test('ends event streams, WebSockets and socket.io, and cuts clients that do not answer', async () => {
    const { printed } = await using(
      'shutdown, server',
      `const [{ WebSocket }, { io }] = await Promise.all([import('ws'), import('socket.io-client')]);
      const host = '127.0.0.1:' + server.address().port;
      const paths = ['/ws', '/ws', '/socket.io/?EIO=4&transport=websocket'];
      const [polite, ...deaf] = paths.map((path) => new WebSocket('ws://' + host + path));
      const client = io('http://' + host, { reconnection: false });
      const [events] = await Promise.all([fetch('http://' + host), once(client, 'connect'), ...[polite, ...deaf].map((each) => once(each, 'open'))]);
      for (const each of deaf) each.pause();
      const ends = Promise.all([events.text(), once(polite, 'close').then(([code]) => code), once(client, 'disconnect').then(() => 'left')]);
      await shutdown.close();
      show(...(await ends));
      process.exit();`,
    );
    expect(printed).toEqual([['data: /\n\n', 1001, 'left']]);
  });

  test.each([
    ['a crash', `setImmediate(() => { throw new Error('crash'); })`, 1],
    ['a clean stop', `process.kill(process.pid, 'SIGTERM')`, 0],
  ])('after %s, winston, pino and Sentry have it all', async (name, end, code) => {
    const [winstonFile, pinoFile] = ['winston', 'pino'].map((each) => join(folder, `${each} ${name}`));
    const { printed, exitCode } = await using(
      'listenAndLog',
      `const [Sentry, { default: pino }] = await Promise.all([import('@sentry/node'), import('pino')]);
      const send = () => sleep(50).then(() => ({ statusCode: (console.log('sent'), 200) }));
      Sentry.init({ dsn: 'http://key@127.0.0.1/1', defaultIntegrations: false, transport: (options) => Sentry.createTransport(options, send) });
      const destination = pino.destination({ dest: ${JSON.stringify(pinoFile)}, sync: false });
      await once(destination, 'ready');
      const { default: winston } = await import('winston');
      const transports = () => [new winston.transports.File({ filename: ${JSON.stringify(winstonFile)} })];
      const logger = listenAndLog(new m.Shutdown(), transports, pino(destination));
      setInterval(() => {}, 1000);
      for (let n = 0; n < 1000; n++) logger.info('line');
      ${end}`,
    );
    const counts = [winstonFile, pinoFile].map((file) => readFileSync(file, 'utf8').split('\n').length - 1);
    expect([exitCode, printed.includes('sent'), counts]).toEqual([code, code === 1, [1000 + code, code]]);
  });

  describe.each([
    [50, {}],
    [5000, {}],
    [5000, { maxSize: '10k' }],
  ])('winston-daily-rotate-file writes all of %i lines, with the options %j', (count, options) => {
    test.each([
      ['a crash', `setImmediate(() => { throw new Error('crash'); })`, 1],
      ['a clean stop', `process.emit('SIGTERM')`, 0],
    ])('after %s', async (_, end, code) => {
      const dirname = mkdtempSync(join(folder, 'rotated-'));
      const { exitCode } = await using(
        'listenAndLog',
        `const [{ default: DailyRotateFile }, { default: pino }] = await Promise.all([import('winston-daily-rotate-file'), import('pino')]);
        const transports = () => [new DailyRotateFile(${JSON.stringify({ dirname, filename: 'app.log', ...options })})];
        const logger = listenAndLog(new m.Shutdown(), transports, pino({ enabled: false }));
        for (let n = 0; n < ${count}; n++) logger.info('line');
        ${end}`,
      );
      const logs = readdirSync(dirname).filter((name) => name.startsWith('app.log'));
      const written = logs.map((name) => readFileSync(join(dirname, name), 'utf8')).join('');
      expect([exitCode, written.split('\n').length - 1]).toEqual([code, count + code]);
    });
  });

  test.each([
    ['all end in time', '() => sleep(1)', 60_000, ['ack 1', 'ack 2', 'ack 3'], ''],
    ['one fails', `({ id }) => id === 1 && fail('bad')`, 60_000, ['ack 2', 'ack 3', 'nack 1'], 'job 1: bad\n'],
    ['all are too slow', 'forEver', 1, ['nack 1', 'nack 2', 'nack 3'], ''],
    [
      'one ignores the cancel, and ends after it was given back',
      `({ id }) => id === 1 && once(process, 'drained')`,
      200,
      ['ack 2', 'ack 3', 'nack 1'],
      expect.stringMatching(/^job 1: abandoned.*\n$/),
    ],
  ])("a queue's worker answers each message once if %s", async (_, work, drainMs, answers, stderr) => {
    const result = await using(
      'createWorker',
      `const worker = createWorker(${work}, ${drainMs});
      for (const id of [1, 2, 3]) worker.take({ id, ack: () => console.log('ack', id), nack: () => console.log('nack', id) });
      await new m.Shutdown().add('worker', () => worker.drain()).close();
      process.emit('drained');`,
    );
    expect({ ...result, printed: result.printed.toSorted((a, b) => a.localeCompare(b)) }).toEqual({
      printed: answers,
      stderr,
      exitCode: 0,
    });
  });

  test("a queue's worker fails its stop if a message cannot be given back, and still gives back the others", async () => {
    const { printed } = await using(
      'createWorker',
      `const worker = createWorker(forEver, 1);
      for (const id of [1, 2, 3, 4]) worker.take({ id, nack: () => (id === 3 ? fail('no broker') : show(id)) });
      await new m.Shutdown().add('worker', () => worker.drain()).close().catch(({ first }) => show(first.message));`,
    );
    expect(printed.flat()).toEqual([1, 2, 4, 'no broker']);
  });

  test('a handler that fails after its client has left is waited for, and its error is left to Express', async () => {
    const recipe = SNIPPETS.find(({ code }) => code.includes('function tracked'));
    const code = recipe.code.replace(`response.end();`, `response.json(1n);`);
    const run = await compile('failing-handler', [{ name: 'handler', code }]);
    expect(await run('handler', { env: { NODE_ENV: 'production' } })).toMatchObject({
      code: 0,
      stdout: recipe.output,
      stderr: expect.stringContaining('BigInt'),
    });
  });

  test("the function for mysql2's callback pool waits for a running query, and the pool itself does not", async () => {
    const [, remedy] = /mysql2's callback pool \| Write `(.*?)`/.exec(readPage('docs/resources.md'));
    const connection = await serveMysql(() => sleep(100));
    const stopping = async (stop) => {
      const { stdout } = await script(`
        import { once } from 'node:events';
        import mysql from 'mysql2';
        const pool = mysql.createPool(${JSON.stringify(connection)});
        pool.query('do 1', (error) => console.log(error ?? 'answered'));
        await once(pool, 'acquire');
        await new m.Shutdown().add('pool', ${stop}).close();
        console.log('closed');`).exit;
      return stdout;
    };
    expect([await stopping(remedy), await stopping('pool')]).toEqual(['answered\nclosed\n', 'closed\nanswered\n']);
  });

  describe('a bash script with a trap', () => {
    const [, PASSES_ON] = /```sh\n(node worker.js[^]*?)```/.exec(readPage('docs/resources.md'));

    /** Stops a script whose worker takes a moment to exit with this code. Gives its output and the failures. */
    async function stopScript(text, exitCode, timeout) {
      const cwd = mkdtempSync(join(folder, 'script-'));
      writeFileSync(
        join(cwd, 'worker.js'),
        `process.on('SIGTERM', () => setTimeout(() => (console.log('flushed'), process.exit(${exitCode})), 50));
        setInterval(() => {}, 1000);
        console.log('up');`,
      );
      const child = spawn('bash', ['-c', text], { cwd, detached: true });
      const [output, closed] = [[], once(child, 'close')];
      await once(
        child.stdout.on('data', (chunk) => output.push(String(chunk).trim())),
        'data',
      );
      const failure = await new Shutdown({ timeout })
        .add('script', child)
        .close()
        .catch((error) => error);
      await closed;
      return [output.at(-1), ...lines(failure)];
    }

    test('keeps the signal from its program until the deadline', async () => {
      expect(await stopScript(`trap 'echo bye' TERM; node worker.js`, 0, 300)).toEqual([
        'up',
        'script: timed out after 300 ms',
      ]);
    });

    describe.each([
      ['execs its program', `trap 'echo bye' TERM; exec node worker.js`],
      ['passes the signal on', PASSES_ON],
    ])('that %s', (_, text) => {
      test('stops whole', async () => {
        expect(await stopScript(text, 0, 60_000)).toEqual(['flushed']);
      });

      test('fails if the program does', async () => {
        expect(await stopScript(text, 3, 60_000)).toEqual(['flushed', expect.stringContaining('exited with code 3')]);
      });
    });
  });
});

test("a cluster's primary fails if its workers crash", async () => {
  const recipe = SNIPPETS.find(({ code }) => code.includes('cluster.fork()'));
  const code = recipe.code.replace(`server.listen(0, '127.0.0.1');`, `throw new Error('no config');`);
  const run = await compile('crashing-cluster', [{ name: 'cluster', code }]);
  expect(await run('cluster')).toMatchObject({ code: 1, stderr: expect.stringMatching(/worker \d crashed: 1/) });
});

test.each([
  ['Ctrl-C', `process.kill(process.pid, 'SIGINT')`, { code: 130, stderr: '' }],
  [
    'a crash',
    `Promise.reject(new Error('crash'))`,
    { code: 1, stderr: expect.stringMatching(/^MultiError: 1 error\n[^]*Error: crash/) },
  ],
])("after %s, a rate-limited program does not wait for p-throttle's next window", async (_, stop, expected) => {
  const recipe = SNIPPETS.find(({ code }) => code.includes('pThrottle('));
  const code = recipe.code
    .replace('interval: 100', 'interval: 3_600_000')
    .replace('(id) => id', `(id) => id === 2 && setImmediate(() => void ${stop})`);
  const run = await compile('throttled', [{ name: 'throttled', code }]);
  expect(await run('throttled')).toMatchObject({ stdout: '', ...expected });
});

describe('delivering with retries and dead letters', () => {
  /** Each delivery's endpoint names what its calls do. Gives how each has ended, and what the drain threw. */
  const dispatch = (endpoints, bury = '({ id }) => ends.push(`dead ${id}`)') =>
    using(
      'createDispatcher',
      `const ends = [];
      const busy = () => Promise.reject(Object.assign(new Error('503'), { status: 503, headers: { 'retry-after': '0.001' } }));
      let flakyCalls = 0;
      const calls = {
        gone: () => fail('410'),
        slow: forEver,
        deaf: () => new Promise(() => {}),
        deafOnRetry: () => (flakyCalls++ === 0 ? busy() : new Promise(() => {})),
      };
      const send = (delivery, task) => calls[delivery.endpoint](delivery, task);
      const dispatcher = createDispatcher({ send, bury: ${bury}, giveBack: ({ id }) => ends.push('back ' + id) }, 500);
      for (const [at, endpoint] of ${JSON.stringify(endpoints)}.entries()) dispatcher.take({ id: endpoint + at, endpoint });
      const thrown = await dispatcher.drain().catch((error) => error.message);
      show(ends, thrown);`,
    );

  test('gives back, once, what is cancelled, skipped or abandoned', async () => {
    const { printed } = await dispatch(['gone', 'slow', 'slow', 'deaf', 'deafOnRetry']);
    expect(printed).toEqual([[['dead gone0', 'back slow1', 'back slow2', 'back deaf3', 'back deafOnRetry4'], null]]);
  });

  test('gives back what cannot be buried, and fails the stop', async () => {
    const { printed } = await dispatch(['gone'], "() => { throw new Error('disk full'); }");
    expect(printed).toEqual([[['back gone0'], 'disk full']]);
  });
});
