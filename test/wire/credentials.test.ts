// Every credential here is made up.
import { execFile } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { Agent } from 'node:http';
import { PassThrough } from 'node:stream';
import { promisify } from 'node:util';
import { request as octokit } from '@octokit/request';
import axios from 'axios';
import fc from 'fast-check';
import * as gaxios from 'gaxios';
import got from 'got';
import { Redis } from 'ioredis';
import ky from 'ky';
import {
  Builder,
  deserializeError,
  formatError,
  mapSettled,
  receiveJob,
  reportingJob,
  serializeError,
  Shutdown,
  summarizeError,
} from 'merror';
import superagent from 'superagent';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { gate, raise, range, rejection, thrownBy } from '../support/control.js';
import { serve } from '../support/net.js';

const holding = (data) => Object.assign(new Error('x'), { data });
const arrived = (data, options?) => deserializeError(serializeError(holding(data), options)).data;

describe.each([
  [
    'axios',
    (url, headers, body, httpAgent) => axios.post(url, body, { headers, httpAgent, proxy: false }),
    ({ code, response }) => [code, response.status, response.data],
    'ERR_BAD_RESPONSE',
  ],
  [
    'axios over fetch',
    (url, headers, body) => axios.post(url, body, { headers, adapter: 'fetch' }),
    ({ code, response }) => [code, response.status, response.data],
    'ERR_BAD_RESPONSE',
  ],
  [
    'got',
    (url, headers, json, http) => got.post(url, { headers, json, agent: { http }, responseType: 'json' }),
    ({ code, response }) => [code, response.statusCode, response.body],
    'ERR_NON_2XX_3XX_RESPONSE',
  ],
])('%s', (_, post, facts, code) => {
  test('a failed POST among 100 others leaks nothing, and says what happened', async () => {
    const [all, agent] = [gate(), new Agent({ keepAlive: true })];
    onTestFinished(() => agent.destroy());
    let count = 0;
    const origin = await serve(({ url }, response) => {
      if (url !== '/login') return ++count === 100 && all.open();
      return response
        .writeHead(503, { 'content-type': 'application/json', 'set-cookie': 'id=SECRET' })
        .end('{"why":"busy"}');
    });
    for (const n of range(100))
      post(`${origin}/other`, { Authorization: `Bearer SECRET-${n}` }, {}, agent).catch(() => {});
    await all;
    const headers = { Authorization: 'Bearer SECRET', 'X-Api-Key': 'SECRET' };
    const text = JSON.stringify(await reportingJob(() => post(`${origin}/login`, headers, { pin: 'SECRET' }, agent))());
    expect(text).not.toContain('SECRET');
    expect(text.length).toBeLessThan(20_000);
    expect(facts(thrownBy(() => receiveJob(JSON.parse(text))))).toEqual([code, 503, { why: 'busy' }]);
  });
});

describe.each([
  ['a property', (data) => serializeError(holding(data))],
  ['meta', (data) => serializeError(new Builder().add('x', { meta: { data } }).build())],
  ['a thrown object', (data) => serializeError({ data })],
  ['a summary', (data) => summarizeError(new Builder().add('x', { meta: { data } }).build())],
])('in %s', (_, write) => {
  test.each([
    ...'Authorization proxy-authorization Set-Cookie cookies DB_PASSWORD clientSecret x-api-key apiKey access_token refreshToken id_token SESSION-TOKEN secretAccessKey pass'
      .split(' ')
      .map((key) => ({ [key]: 'SECRET' })),
    { connectionString: 'postgres://app:SECRET@db.example:5432/app' },
    { input: 'redis://:SEC/RET#SECRET@cache.example' },
    { url: new URL('https://app:SECRET@api.example/v1?page=2&api_key=SECRET') },
    { connectionString: 'scott/SECRET@db' },
    new Map([['authorization', 'SECRET']]),
  ])('%o is redacted', (data) => {
    const text = JSON.stringify(write(data));
    expect([text.includes('SECRET'), text.includes('[redacted]')]).toEqual([false, true]);
  });
});

test.each([
  [{ headers: [['Cookie', 'a']] }, { headers: [['Cookie', '[redacted]']] }],
  [{ rawHeaders: ['Cookie', 'a', 'Host', 'b'] }, { rawHeaders: ['Cookie', '[redacted]', 'Host', 'b'] }],
  [['amqp://u:p@ss@mq.example/a@b'], ['amqp://u:[redacted]@mq.example/a@b']],
  [
    { secrets: { a: 1 }, auth: 'u:p' },
    { secrets: '[redacted]', auth: '[redacted]' },
  ],
])('%j becomes %j', (data, expected) => {
  expect(arrived(data)).toEqual(expected);
});

test.each([
  { token: '}', invalidToken: ']', tokenCount: 3, secretary: 'x', author: 'y', password: undefined },
  { path: ['password', 'length'], body: 'kept', data: 'kept' },
  { url: 'http://[::1]:80/@scope/a?q=1', other: 'https://registry.example:443/@scope/a' },
])('%j stays', (data) => {
  expect(arrived(data)).toEqual(data);
});

test('redact adds keys, and false turns it off', async () => {
  const data = { card_number: 1, password: 2 };
  expect([arrived(data, { redact: ['cardNumber'] }), arrived(data, { redact: false }), data]).toEqual([
    { card_number: '[redacted]', password: '[redacted]' },
    { card_number: 1, password: 2 },
    { card_number: 1, password: 2 },
  ]);
  const report = await reportingJob(() => raise(holding(data)), { redact: false })();
  expect(thrownBy(() => receiveJob(report)).data).toEqual(data);
});

test('live objects become stand-ins, also with redact: false', () => {
  const timer = setTimeout(() => {});
  const live = [new EventEmitter(), new PassThrough(), new Agent(), new ReadableStream(), AbortSignal.abort(), timer];
  expect(arrived(live, { redact: false }).join()).toBe(
    '[EventEmitter],[PassThrough],[Agent],[ReadableStream],[AbortSignal],[Timeout]',
  );
});

/** All that the library writes of an error. */
function writings(thrown, options?) {
  const error = new Builder().add(thrown).build();
  const drawn = formatError(error, { stacks: true, ...options });
  const own = options ? [] : [error.message, error.stack];
  return [...own, drawn, ...[summarizeError, serializeError].map((write) => JSON.stringify(write(error, options)))];
}

const leaks = (texts) => texts.filter((text) => text.includes('SECRET') || !text.includes('[redacted]'));

describe('redaction of text', () => {
  test.each([
    ['https://bot:SECRET@host/r.git', 'https://bot:[redacted]@host/r.git'],
    ['https://SECRET@host:8080/a', 'https://[redacted]@host:8080/a'],
    ['https://SECRET:@host', 'https://[redacted]:@host'],
    ['//u:SECRET@host', '//u:[redacted]@host'],
    [
      '--db=postgres://u:SEC//RET@db,redis://:SECRET@cache',
      '--db=postgres://u:[redacted]@db,redis://:[redacted]@cache',
    ],
    ['(/me?access_token=SECRET&page=2)', '(/me?access_token=[redacted]&page=2)'],
    ['"/?next=/a?token=SECRET"', '"/?next=/a?token=[redacted]"'],
    ['/a?key=SECRET: 401', '/a?key=[redacted]: 401'],
    ['/a?X-Amz-Signature=SECRET#id_token=SECRET', '/a?X-Amz-Signature=[redacted]#id_token=[redacted]'],
    ['postgres://app:k9<Xq2@db/x', 'postgres://app:[redacted]@db/x'],
    ['postgres://app:a@b/c://d@db/x', 'postgres://app:[redacted]@db/x'],
    ['postgres://me@server:a/b@db/x', 'postgres://me@server:[redacted]@db/x'],
    ['postgres://app:123456/a@db/x', 'postgres://app:[redacted]@db/x'],
    ['https://u:p@registry.example/@scope/a', 'https://u:[redacted]@registry.example/@scope/a'],
    ['<a href="https://u:p@host/x">bob@mail.example</a>', '<a href="https://u:[redacted]@host/x">bob@mail.example</a>'],
    ['{"db":"redis://:p@cache","to":"a@b"}', '{"db":"redis://:[redacted]@cache","to":"a@b"}'],
    ['https://SECRET:x-oauth-basic@host', 'https://[redacted]:[redacted]@host'],
    ['https://SECRET:X@host', 'https://[redacted]:[redacted]@host'],
    ['redis://SECRET@host:6379/0', 'redis://[redacted]@host:6379/0'],
    ['rediss://SECRET@host', 'rediss://[redacted]@host'],
    ['Server=db; Password=x', 'Server=db; Password=[redacted]'],
    ['Server=db; Password = a b&c;Encrypt=true', 'Server=db; Password = [redacted];Encrypt=true'],
    ['Password=a;b;User Id=sa', 'Password=[redacted];User Id=sa'],
    ['Server=db;Pwd=x;', 'Server=db;Pwd=[redacted];'],
    [JSON.stringify('a\nPwd=x \tpwd=y'), JSON.stringify('a\nPwd=[redacted] \tpwd=[redacted]')],
    ['UID=sa;PWD={a;}}b};APP=x', 'UID=sa;PWD=[redacted];APP=x'],
    ['Server=db;Password="a;""b"', 'Server=db;Password=[redacted]'],
    [String.raw`host=db password='a \' b' port=5`, 'host=db password=[redacted] port=5'],
    ['PGPASSWORD=x psql --password=y', 'PGPASSWORD=[redacted] psql --password=[redacted]'],
    ['{"to":"Server=db;Password=x","n":1}', '{"to":"Server=db;Password=[redacted]","n":1}'],
    ['/a?db_password=x&page=2', '/a?db_password=[redacted]&page=2'],
    ...[
      'PWD=/srv',
      'cd x;PWD=/srv OLDPWD=/',
      'SET password = $1',
      'password==other',
      '<a href="http://host:8080">bob@mail.example</a>',
      '<p>http://host:8080</p><p>bob@mail.example</p>',
      'http://host:8080<br>bob@mail.example',
      '<http://host:8080>,<bob@mail.example>',
      '{"url":"http://host:8080","to":"bob@mail.example"}',
      'https://host/a,mailto:bob@mail.example',
      'http://host:8080 bob@mail.example',
      'git+ssh://git@host.example:team/repo@v1',
      'postgres://app@db/x',
    ].map((each) => [each, each]),
    ...['ssh://git@host/r', 'http://host:80?to=a@b', 'file:///x/@scope/a.js:1:2', '/a?idempotency_key=7&keys=1'].map(
      (each) => [each, each],
    ),
  ])('%s becomes %s', (text, shown) => {
    expect(serializeError(new Error(`at ${text} and on`)).message).toBe(`at ${shown} and on`);
  });

  describe('a password of any printable characters but the space', () => {
    const character = fc.integer({ min: 33, max: 126 }).map((code) => String.fromCharCode(code));
    // The manual names what cannot be told from a port, or from a URL that has ended.
    const passwords = fc
      .noBias(fc.array(character, { minLength: 1, maxLength: 24, size: 'max' }))
      .map((characters) => characters.join(''))
      .filter(
        (password) => !/^\d{1,5}([/?]|<\/?\w+\/?>)|^\d{2,5}["'`>)\]}]*[,;|]|@[\w.-]+\.[a-z]{2,}\W/.test(password),
      );
    const RUNS = { seed: 1, numRuns: 4000 };

    test.each(['postgres://app:%@db/x', 'redis://:%@cache', 'amqps://app:%@mq.example:5671'])(
      'is hidden in %j',
      (form) => {
        const property = fc.property(passwords, (password) => {
          const error = new Error(`cannot reach ${form.replace('%', () => password)} in time`);
          expect(formatError(error)).toBe(`Error: cannot reach ${form.replace('%', '[redacted]')} in time`);
        });
        fc.assert(property, RUNS);
      },
    );

    test('is hidden in the input of ERR_INVALID_URL', () => {
      const property = fc.property(passwords, (password) => {
        const url = `postgres://app:${password}@db:port/x`;
        fc.pre(!URL.canParse(url));
        const { code, props } = serializeError(thrownBy(() => new URL(url)));
        expect([code, props.input]).toEqual(['ERR_INVALID_URL', 'postgres://app:[redacted]@db:port/x']);
      });
      fc.assert(property, RUNS);
    });
  });

  test("a failed command's arguments are in nothing that we write, and the error is untouched", async () => {
    const error = await rejection(promisify(execFile)('false', ['clone', 'https://bot:SECRET@host/r.git']));
    const missing = await rejection(promisify(execFile)('no-such-command', ['postgres://app:SECRET@db/app']));
    expect([leaks(writings(error)), JSON.stringify(serializeError(missing)), error.message]).toEqual([
      [],
      expect.stringContaining('app:[redacted]@db'),
      expect.stringContaining('SECRET'),
    ]);
  });

  test.each([
    ['a label', (url) => new Builder().add('x', { label: url }).build()],
    ["a builder's label", (url) => new Builder({ label: url }).add('x').build()],
    ['a cause', (url) => new Error('x', { cause: new Error(url) })],
    ['a member', (url) => new AggregateError([new Error(url)])],
    ['a thrown string', (url) => url],
    ...[0, 150, 240, 2030, 1e6].map((at) => [
      `a message, ${at} characters from each end`,
      (url) => new Error([url, url, url].join(` ${'x'.repeat(at)} `)),
    ]),
  ])('a URL in %s is redacted', (_, make) => {
    expect(leaks(writings(make(`https://bot:${'SECRET'.repeat(20)}@host`)))).toEqual([]);
  });

  test("a format's message is redacted, and so are the labels that a timeout names", async () => {
    const url = 'https://host/?sig=SECRET';
    const options = { timeout: 1, grace: 0, itemLabel: String, format: () => url };
    const { error } = await mapSettled([url], () => new Promise(() => {}), options);
    expect(leaks([error.message, error.errors.at(-1).message])).toEqual([]);
  });

  test('a RegExp hides what it matches, and false nothing', async () => {
    const error = Object.assign(new Error('keys SECRET-1 and SECRET-2'), { detail: 'SECRET-3' });
    const report = await reportingJob(() => raise(error), { redact: [/secret-\d/iy] })();
    expect(leaks([...writings(error, { redact: ['a', /SECRET-\d/, /#*/] }), JSON.stringify(report)])).toEqual([]);
    expect(writings('http://u:SECRET@host', { redact: false }).filter((text) => !text.includes('SECRET'))).toEqual([]);
    expect(() => formatError(error, { redact: /a/ })).toThrow('redact must be an array of keys and RegExps');
  });

  // Quadratic work on these would take hours.
  test.each([
    'a://',
    '//a:',
    '://u:1',
    '?a',
    '?token=',
    '&aaaaaaaa',
    '@',
    ':',
    '/',
    '//a:@b.cd/',
    '//a:b@',
    ';pwd={ \n',
    ';password=a ',
    '"a://b:1',
    '//a',
    'a://b,c:',
    'a://b:@c/',
    '//a:[@',
    '"]',
    '?token=null,',
    'password=?,',
  ])('10 MB of %s is searched whole', (piece) => {
    const error = new Error(`${piece.repeat(1e7 / piece.length)}@ = https://u:SECRET@host`);
    expect(serializeError(error, { details: false }).message.slice(-26)).toBe(' https://u:[redacted]@host');
  });
});

describe('real clients', () => {
  const refusing = () =>
    serve((_, response) => response.writeHead(429, { 'retry-after': '3', 'x-vault-token': 'SECRET' }).end('slow down'));
  const headers = { 'X-Vault-Token': 'SECRET', 'x-functions-key': 'SECRET', 'Idempotency-Key': 'kept' };
  const PATH = '/me?access_token=SECRET';

  test.each([
    [
      'axios',
      (baseURL) => axios.create({ baseURL, headers, proxy: false }).get(PATH),
      (error) => error.config.headers['Idempotency-Key'],
      'kept',
    ],
    [
      'ky',
      (origin) => ky(origin + PATH, { headers, retry: 0 }),
      ({ response }) => [response.status, response.headers['retry-after']],
      [429, '3'],
    ],
    [
      'gaxios',
      (origin) => gaxios.request({ url: origin + PATH, headers }),
      ({ response }) => [response.status, response.data],
      [429, 'slow down'],
    ],
    [
      'superagent',
      (origin) => superagent.get(origin + PATH).set(headers),
      ({ response }) => response.text,
      'slow down',
    ],
    ['Octokit', (baseUrl) => octokit(`GET ${PATH}`, { baseUrl, headers }), ({ status }) => status, 429],
    [
      'fetch, with the Response as cause',
      async (origin) => raise(new Error('refused', { cause: await fetch(origin + PATH, { headers }) })),
      ({ cause }) => [cause.status, cause.url.slice(-27), cause.headers['retry-after']],
      [429, '/me?access_token=[redacted]', '3'],
    ],
  ])('%s leaks nothing, shows the status, and keeps what helps', async (_, request, facts, expected) => {
    const error = await rejection(request(await refusing()));
    expect(writings(error).filter((text) => text.includes('SECRET') || !/\b429\b/.test(text))).toEqual([]);
    expect(facts(deserializeError(JSON.parse(JSON.stringify(serializeError(error)))))).toEqual(expected);
  });

  test("zod's issues cross, and other hidden properties do not", () => {
    const error = Object.defineProperty(
      thrownBy(() => z.object({ n: z.number() }).parse({})),
      'hidden',
      { value: 1 },
    );
    const copy = deserializeError(serializeError(error));
    expect([copy.issues[0].path, 'hidden' in copy]).toEqual([['n'], false]);
  });

  test('an argument error names the class of a client, and no more', () => {
    const client = new Redis({ password: 'SECRET', lazyConnect: true });
    expect(thrownBy(() => new Shutdown().add('redis', client)).message).toMatch(
      /^stop must be a function or a disposable object \(pass `\(\) => client.quit\(\)`\), but got an instance of \w+$/,
    );
    const errors = [{ client, password: 'SECRET' }, [client], 'redis://:SECRET@cache'].flatMap((value) => [
      thrownBy(() => new Shutdown().add('redis', value)),
      thrownBy(() => receiveJob(value)),
    ]);
    expect(errors.filter(({ message }) => message.includes('SECRET'))).toEqual([]);
  });
});
