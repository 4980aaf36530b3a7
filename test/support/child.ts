import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished, TestRunner } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The tests' own package. Code in this folder can import merror, and the packages of both package.json files. */
export const TESTS = fileURLToPath(new URL('..', import.meta.url));

export const fixture = (name: string) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

/** Starts a program. `exit` gives its code and output, and `printed` waits for text on its stdout. */
export function launch(command: string, args: string[], { env = {}, cwd = ROOT, stdin = 'ignore' } = {}) {
  // A child loads the build, which has no mutant in it.
  if (process.env.IN_PROCESS) TestRunner.getCurrentTest().context.skip();
  const { NO_COLOR: _no, FORCE_COLOR: _force, REDIS_URL: _redis, ...inherited } = process.env;
  const child = spawn(command, args, { cwd, env: { ...inherited, ...env }, stdio: [stdin, 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const exit = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  async function printed(text: string) {
    while (!output.stdout.includes(text)) {
      const ended = await Promise.race([once(child.stdout, 'data').then(() => undefined), exit]);
      if (ended && !output.stdout.includes(text)) throw new Error(`It never printed "${text}": ${ended.stderr}`);
    }
    return output.stdout;
  }
  return { child, exit, printed };
}

/** Starts Node, for the length of this test. */
export function node(args: string[], options = {}) {
  const running = launch(process.execPath, args, options);
  onTestFinished(() => void running.child.kill('SIGKILL'));
  return running;
}

const EVALUATE = process.versions.deno ? ['eval', '--no-lock'] : ['--input-type=module', '-e'];

/** Runs a module in `TESTS` that has all of merror's exports in scope as `m`, unless `imports` is false. */
export const script = (code: string, { flags = [], imports = true, ...options } = {}) =>
  node([...flags, ...EVALUATE, imports ? `import * as m from 'merror';\n${code}` : code], { cwd: TESTS, ...options });

/** `script` with `collect()`, which lets the garbage collector and the finalizers run, and gives the live heap in MB. */
export const collecting = (code: string) =>
  script(
    `async function collect() {
      for (let pass = 0; pass < 5; pass++) await new Promise((resolve) => setTimeout(resolve, 1, gc()));
      return process.memoryUsage().heapUsed / 2 ** 20;
    }\n${code}`,
    process.versions.deno ? { env: { DENO_V8_FLAGS: '--expose-gc' } } : { flags: ['--expose-gc'] },
  ).exit;

export const example = (name: string, args: string[] = [], options = {}) =>
  node(['--import', 'tsx', `examples/${name}.ts`, ...args], options);

/** Sends a signal that is too late to be taken for the first one, relayed. It goes on until the child has exited. */
export function insist(child, signal) {
  const timer = setInterval(() => child.kill(signal), 100);
  child.once('exit', () => clearInterval(timer));
}

/** Runs a line of bash in a real terminal, with a module as `cli`. All output is on `stdout`, and `type` presses keys. */
export function inTerminal(line: string, code: string) {
  const env = {
    SHELL: '/bin/bash',
    NO_COLOR: '1',
    NODE: process.execPath,
    CODE: `import * as m from 'merror';\n${code}`,
    LINE: `cli() { "$NODE" --input-type=module -e "$CODE" "$@"; }; ${line}`,
  };
  const running = launch('script', ['-qefc', 'exec bash -c "$LINE"', '/dev/null'], { env, cwd: TESTS, stdin: 'pipe' });
  onTestFinished(() => void running.child.kill('SIGKILL'));
  return { ...running, type: (keys: string) => running.child.stdin.write(keys) };
}

/** Runs the TypeScript compiler. */
export const tsc = (args: string[]) => launch(process.execPath, ['node_modules/typescript/bin/tsc', ...args]).exit;
