// Redaction can err in two ways: it changes a text that holds no secret, or it shows a password. All here is made up.
import fc from 'fast-check';
import { serializeError } from 'merror';
import { describe, expect, test } from 'vitest';

const seed = Number(process.env.REDACTION_SEED ?? 1);

const redacted = (text) => serializeError(new Error(text), { details: false }).message;

describe('a text that holds no secret stays whole', () => {
  test.each([
    '{"msg":"connect to redis://cache:6379","user":"bob@acme.example"}',
    '{"url":"http://localhost:${PORT}","user":"bob@acme.example"}',
    String.raw`"{\"url\":\"http://cache:6379\",\"user\":\"bob@acme.example\"}"`,
    String.raw`"see https://acme.example\nbob@acme.example\nhttp://cache:80\nann@acme.example"`,
    String.raw`"https://acme.example\nhttps://social.example/@bob"`,
    '17,Acme,https://acme.example,sales@other.example,London',
    '17;http://intranet;2026-01-15T12:30:00Z;sales@other.example',
    'https://acme.example|mailto:sales@other.example',
    '["install","--registry=http://localhost:4873","lodash@4.17.21"]',
    '?redirect_uri=http://localhost:3000&login_hint=bob@acme.example',
    'http://localhost:3000#/users/bob@acme.example',
    '[site](http://localhost:3000)/[mail](mailto:bob@acme.example)',
    'jdbc:sqlserver://db:1433;user=bob@acme.example',
    'mongodb://one:27017,two:27017/app?appName=bob@acme.example',
    "//soap:Body/ns:Item[@id='7']",
    '//xs:element/@name',
    '//ns:Row[2]/ns:Cell[contains(@id,1)]',
    '//ns:Row[last()]/@id',
    "//ns:User[ns:Mail='bob@acme.example']",
    'SET password=?,name=?',
    'requirePassword=true,minLength=8',
    'WHERE (password=$1) AND password=$2::text',
    'Server=db;Password=undefined;Encrypt=true',
    'Server=db;Password=null',
    `PGPASSWORD="$DB_PASSWORD" psql --password='%s'`,
    'GET /me?api_key=undefined&token=null: 401',
    ...'? ?1 $1 :1 @p1 %s %(pw)s ${X} :password @newPassword $DB_PASSWORD undefined NULL true False'
      .split(' ')
      .map((placeholder) => `DB_PASSWORD=${placeholder}`),
  ])('%s', (text) => {
    expect([redacted(text), redacted(`at ${text} and on`)]).toEqual([text, `at ${text} and on`]);
  });

  const oneOf = (words) => fc.constantFrom(...words.split(' '));
  const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
  const maybe = (part) => fc.oneof(fc.constant(''), part);
  const listOf = (item) => fc.array(item, { minLength: 2, maxLength: 6 });

  const url = joined(
    oneOf('http:// https:// redis:// postgres:// wss:// amqp:// //'),
    oneOf('localhost cache my-db_1 acme.example api.eu.acme.example 10.0.0.7 [::1]'),
    maybe(fc.integer({ min: 10, max: 65_535 }).map((port) => `:${port}`)),
    maybe(oneOf('/ /0 /v1/users /@scope/name /a:b ?page=2 /find?to=ann@acme.example #/home')),
  );
  const mail = joined(maybe(oneOf('mailto:')), oneOf('bob ann.lee sales+eu 42'), oneOf('@acme.example @mail.co.uk'));
  const other = oneOf('17 Acme London 12:30 2026-01-15T12:30:00Z lodash@4.17.21 @bob null');
  const value = fc.oneof(url, joined(fc.constant('connect to '), url), mail, other);
  const name = oneOf('url user msg redirect_uri login_hint to');
  const pairs = listOf(fc.tuple(name, value));
  const json = fc
    .oneof(listOf(fc.oneof(value, fc.nat())), pairs.map(Object.fromEntries), listOf(pairs.map(Object.fromEntries)))
    .map((data) => JSON.stringify(data));
  const column = fc.oneof(
    fc.tuple(name, value).map(([key, text]) => `${key}='${text}'`),
    joined(oneOf('password= old_password='), oneOf('? $1 :2 @p3 %s :password NULL')),
  );

  test.each([
    ['JSON', json],
    ['JSON inside JSON', json.map((body) => JSON.stringify({ body }))],
    [
      'CSV',
      fc
        .tuple(listOf(value), oneOf(', ; | \t'), maybe(oneOf('"')))
        .map(([fields, separator, quote]) => fields.map((field) => quote + field + quote).join(separator)),
    ],
    [
      'an SQL insert',
      listOf(
        fc.oneof(
          value.map((text) => `'${text}'`),
          fc.nat(),
        ),
      ).map((row) => `INSERT INTO t VALUES(${row.join()});`),
    ],
    ['an SQL update', listOf(column).map((columns) => `UPDATE t SET ${columns.join()} WHERE id=7`)],
    ['a query string', pairs.map((list) => `/login?${list.map((pair) => pair.join('=')).join('&')}`)],
  ])('%s with random URLs, ports and mail addresses', (_, texts) => {
    const changed = fc.sample(fc.noBias(texts), { seed, numRuns: 5000 }).filter((text) => redacted(text) !== text);
    expect(changed.slice(0, 5)).toEqual([]);
  });
});

describe('a secret that resembles harmless text is hidden', () => {
  test.each([
    ...'1234 2024&Summer 1234#abc 123!abc 7,up 99999,a true1 p,a;s|s a"b a[0]/@b'
      .split(' ')
      .map((password) => ['postgres://app:%@db/x', password]),
    ['redis://:%@cache', '6379,abc'],
    ['redis://%@cache', 'pa&ss(1)'],
    ['//app:%@db', 'a/b+c=='],
    ['ldap://cn=admin,dc=acme,dc=example:%@directory', 'hunter2'],
    ['smb://OFFICE;bob:%@files', 'hunter2'],
    [String.raw`http://corp.example\tom:%@proxy:3128`, 'hunter2'],
    ["imap://ann.o'neil@acme.example:%@mail", 'hunter2'],
    ['17,https://acme.example,postgres://app:%@db.example/x,bob@acme.example', 'hunter2'],
    ['http://localhost:3000,redis://:%@cache', 'hunter2'],
    ['{"a":"http://cache:80","b":"https://%@host","c":"bob@acme.example"}', 'ghp_abc'],
    ['redis://:%@cache:6379;bob@acme.example', 'hunter2'],
    ['?to=https://app:%@acme.example&hint=bob@acme.example', 'hunter2'],
    ['jdbc://postgres://app:%@db', 'hunter2'],
    ...'?x $123456 $2b$10$abc $ecret $UPER_MAN @dmin123 @Password1 :-) %sun nullable true1 ${X:-hunter2}'
      .split(' ')
      .flatMap((password) => [
        ['password=%', password],
        ['/a?token=%&b=1', password.replace(/\)$/, ')x')],
      ]),
    ['Server=db;Password=%;Encrypt=true', 'true love'],
    ['host=db password=% port=5', "'null and void'"],
    ['requirePassword=true,password=%', 'hunter2'],
    ['/a?token=null&api_key=%', 'hunter2'],
  ])('in %s: %s', (form, secret) => {
    expect(redacted(form.replace('%', () => secret))).toBe(form.replace('%', '[redacted]'));
  });
});

test.each([
  'postgres://app:12/ab@db',
  'postgres://app:12,ab@db',
  'postgres://app:a b@db',
  'smb://acme.example;bob:ab@files',
  '//app:ab/@db',
  'redis://a,b@cache',
  'password=null,ab',
])('the password of %s stays visible, as the manual says', (text) => {
  expect(redacted(text)).toBe(text);
});

test('a percent-encoded password is always hidden', () => {
  const property = fc.property(fc.string({ minLength: 1 }), fc.nat(99), (password, digits) => {
    const url = `postgres://app:${digits}${encodeURIComponent(password)}@db/x`;
    expect(redacted(url)).toBe('postgres://app:[redacted]@db/x');
  });
  fc.assert(property, { seed, numRuns: 5000 });
});

describe('of random passwords of 1 to 24 printable characters, at most 1% stay visible, in whole or in part', () => {
  const character = fc.integer({ min: 33, max: 126 }).map((code) => String.fromCharCode(code));
  const passwords = fc
    .sample(fc.noBias(fc.array(character, { minLength: 1, maxLength: 24, size: 'max' })), { seed, numRuns: 20_000 })
    .map((characters) => characters.join(''));

  test.each([
    'cannot reach postgres://app:%@db/x in time',
    'redis://:%@cache',
    '//app:%@db',
    '{"url":"amqps://app:%@mq.example:5671","user":"bob@acme.example"}',
    '17,https://app:%@acme.example,sales@other.example',
  ])('in %s', (form) => {
    const hidden = form.replace('%', '[redacted]');
    const visible = passwords.filter((password) => redacted(form.replace('%', () => password)) !== hidden);
    expect(visible.length / passwords.length).toBeLessThanOrEqual(0.01);
  });
});
