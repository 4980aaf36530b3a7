// Projects outside the checkout. They need the npm registry.
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { launch, ROOT } from '../support/child.js';

export const scratch = mkdtempSync(join(tmpdir(), 'merror-install-'));
afterAll(() => rmSync(scratch, { recursive: true }));

export async function sh(cwd, command, ...args) {
  const { code, stdout, stderr } = await launch(command, args, { cwd }).exit;
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout + stderr;
}

export function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
  }
}

/** A new project that has these packages. It is CommonJS if its name says so. */
export async function project(name, ...packages) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  write(folder, { 'package.json': name.startsWith('commonjs') ? {} : { type: 'module' } });
  await sh(folder, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages);
  return folder;
}

/** Packs the checkout, and gives the tarball. */
export async function pack() {
  await sh(ROOT, 'npm', 'pack', '--pack-destination', scratch);
  return join(scratch, readdirSync(scratch)[0]);
}
