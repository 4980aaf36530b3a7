// Makes the text of docs/api.md from the built declarations and their doc comments.
// test/package/reference.test.ts compares the page with it.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The exports by the page that teaches them, in the order of the reference. */
export const TOPICS = [
  {
    page: 'collecting.md',
    names:
      'Builder BuilderOptions Details Attempt Attempted addToContext withLabel onUncollected listFormat ListFormatOptions',
  },
  {
    page: 'batches.md',
    names: 'map mapSettled forEach all allSettled FanOutOptions Source Mapper Result Tasks TaskValue',
  },
  { page: 'groups.md', names: 'Group withGroup GroupOptions TaskDetails Stats OptionCallback' },
  { page: 'streams.md', names: 'mapStream' },
  { page: 'cancellation.md', names: 'Task currentSignal' },
  { page: 'retries.md', names: 'RetryOptions isTransient' },
  { page: 'concurrency.md', names: 'KeyOptions' },
  {
    page: 'errors.md',
    names:
      'MultiError Entry Matcher ErrorClass hasError findError MatchedError everyError splitErrors ' +
      'wrapError WrapOptions WrappedError combineErrors errorsOf walkErrors rootCause',
  },
  {
    page: 'logging.md',
    names: 'formatError FormatOptions summarizeError SummaryOptions ErrorSummary ErrorKind ErrorSample',
  },
  { page: 'redaction.md', names: 'RedactOptions' },
  { page: 'command-line.md', names: 'runMain' },
  { page: 'shutdown.md', names: 'Shutdown ShutdownOptions ServiceOptions ListenOptions' },
  { page: 'resources.md', names: 'Resource' },
  { page: 'jobs.md', names: 'reportingJob receiveJob JobOptions JobReport' },
  { page: 'bullmq.md', names: 'reportingProcessor receiveQueueJob' },
  {
    page: 'wire-format.md',
    names:
      'serializeError ReportOptions deserializeError DeserializeOptions SerializedError ErrorData ErrorReference Json',
  },
].map(({ page, names }) => ({ page, names: names.split(' ') }));

/** The options that are taught on another page than their interface. */
const OPTION_TOPICS: Record<string, string> = {
  'GroupOptions.concurrency': 'concurrency.md',
  'GroupOptions.failFast': 'cancellation.md#stopping-at-the-first-failure',
  'GroupOptions.signal': 'cancellation.md#stopping-from-outside',
  'GroupOptions.timeout': 'cancellation.md#setting-a-time-limit',
  'GroupOptions.taskTimeout': 'cancellation.md#setting-a-time-limit',
  'GroupOptions.grace': 'cancellation.md#giving-up-on-a-task-that-does-not-stop',
  'GroupOptions.cascade': 'cancellation.md#cancelling-nested-work',
  'GroupOptions.echo': 'cancellation.md#telling-an-echo-from-a-failure',
  'GroupOptions.throttle': 'rate-limits.md#keeping-to-a-known-quota',
  'GroupOptions.retry': 'retries.md',
  'GroupOptions.perKey': 'concurrency.md#keeping-a-keys-tasks-in-order',
  'GroupOptions.onProgress': 'batches.md#showing-progress',
  'FanOutOptions.perKey': 'concurrency.md#limiting-each-key',
  'FanOutOptions.throttle': 'rate-limits.md#keeping-to-a-known-quota',
  'RetryOptions.patience': 'rate-limits.md#waiting-out-a-long-window',
  'RetryOptions.slowDown': 'rate-limits.md#saying-what-means-too-fast',
};

const INTRODUCTION = `# Reference

Every export, with its signature, options and defaults. All come from \`merror\`, except for the two functions of
\`merror/bullmq\`. The [tutorial](tutorial.md#the-words-of-this-manual) defines run, task, report and echo, and
[another page](troubleshooting.md) has the error codes. "The rule of \`everyError\`" is
[explained with the matchers](errors.md#handling-some-errors-and-passing-on-the-rest).

<!-- Made from the doc comments. To update it: npm run build && npx vitest run test/package/reference -u -->`;

const ROOT = join(import.meta.dirname, '..');

/** A statement or a member, and the text of its doc comment without the examples. */
interface Declaration {
  readonly doc: string;
  readonly code: string;
}

/** The declarations of each export, by its name. An overloaded function has several. */
export function readExports(): Map<string, Declaration[]> {
  const exports = new Map<string, Declaration[]>();
  for (const entry of ['dist/index.d.ts', 'dist/jobs/bullmq.d.ts']) {
    const lists = readFileSync(join(ROOT, entry), 'utf8').matchAll(/^export (?:type )?\{(.*)\} from '(.*)\.js'/gm);
    for (const [, list = '', file] of lists) {
      const statements = declarationsIn(readFileSync(join(ROOT, dirname(entry), `${file}.d.ts`), 'utf8'));
      for (const name of list.replaceAll('type ', '').match(/\w+/g) ?? []) {
        const declares = new RegExp(`^(function|class|interface|type) ${name}\\b`);
        exports.set(
          name,
          statements.filter(({ code }) => declares.test(code)),
        );
      }
    }
  }
  return exports;
}

/** The members of a class or an interface, without those that a program never names. */
export function membersOf({ code }: Declaration): (Declaration & { name: string })[] {
  const body = code
    .split('\n')
    .slice(1, -1)
    .map((line) => line.slice(4));
  return declarationsIn(body.join('\n'))
    .filter((member) => !/^(#private|static \[Symbol.hasInstance\])/.test(member.code))
    .map((member) => ({ ...member, name: /^(?:readonly |get )?([\w.[\]]+)/.exec(member.code)?.[1] ?? '' }));
}

/** The whole page. */
export function renderReference(): string {
  const exports = readExports();
  const index = TOPICS.map(({ page, names }) => {
    const links = names.map((name) => `[\`${name}\`](#${name.toLowerCase()})`);
    return `| [${titleOf(page)}](${page}) | ${links.join(', ')} |`;
  });
  const sections = TOPICS.flatMap(({ page, names }) =>
    names.flatMap((name) => [
      `## ${name}`,
      ...(exports.get(name) ?? []).flatMap((declaration) => render(name, declaration)),
      `See [${titleOf(page)}](${page}).`,
    ]),
  );
  const table = ['| Topic | Exports |', '| --- | --- |', ...index].join('\n');
  return `${[INTRODUCTION, table, ...sections].filter((part) => part !== '').join('\n\n')}\n`;
}

/** Relies on the compiler's layout, in which only the first line of a declaration starts with a word. */
function declarationsIn(text: string): Declaration[] {
  const matches = text.matchAll(/^(?:\/\*\*((?:(?!\*\/)[^])*)\*\/\n)?([\w#[].*(?:\n[ })].*)*)/gm);
  return Array.from(matches, ([, comment = '', code = '']) => ({
    doc: comment
      .replace(/^ *\* ?/gm, '')
      .replace(/@example[^]*/, '')
      .replace(/\s*@throws With/, '\n\nThrows with')
      .replace(/\s*@returns (\w)/, (_, letter: string) => `\n\nReturns ${letter.toLowerCase()}`)
      .trim(),
    code: code.replace(/^export (declare )?/, ''),
  }));
}

function render(name: string, declaration: Declaration): string[] {
  const { doc, code } = declaration;
  const head = code.replace(/ \{\n[^]*/, '');
  if (code.startsWith('interface')) return [signature(head), doc, tableOfMembers(name, declaration)];
  if (!code.startsWith('class')) return [signature(code), doc];
  const members = membersOf(declaration).flatMap((member) => [
    member.name === 'constructor' ? `### new ${name}` : `### ${name}.${member.name}`.replace('.[', '['),
    signature(member.code),
    member.doc,
  ]);
  return [signature(head), doc, ...members];
}

function tableOfMembers(owner: string, declaration: Declaration): string {
  const rows = membersOf(declaration).map(({ name, code, doc }) => {
    const type = code
      .replace(/\/\*\*[^]*?\*\//g, '')
      .replace(/^[^:]*: /, '')
      .replace(/( \| undefined)?;$/, '');
    const shown = `\`${name}${/^[^:]*\?:/.test(code) ? '?' : ''}\``;
    const topic = OPTION_TOPICS[`${owner}.${name}`];
    const cells = [topic ? `[${shown}](${topic})` : shown, `\`${type}\``, doc];
    return `| ${cells.map((cell) => cell.replace(/\s+/g, ' ').replaceAll('|', '\\|')).join(' | ')} |`;
  });
  return ['| Member | Type | Meaning |', '| --- | --- | --- |', ...rows].join('\n');
}

/** A block that is marked `ts` would be run as a program. */
function signature(code: string): string {
  return `\`\`\`typescript\n${code}\n\`\`\``;
}

function titleOf(page: string): string {
  return /^# (.*)/.exec(readFileSync(join(ROOT, 'docs', page), 'utf8'))?.[1] ?? page;
}
