// Installs the packages of test/package.json, unless they are installed and up to date.
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Holds the hash of what was last installed. `npm ci` deletes it first, so an install that fails is done again. */
const STAMP = 'node_modules/.installed';

process.chdir(join(import.meta.dirname, '../test'));

const hash = createHash('sha256')
  .update(readFileSync('package.json'))
  .update(readFileSync('package-lock.json'))
  .digest('hex');

if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== hash) {
  console.log('Installing the packages of test/package.json');
  // The log level undoes the `--silent` of the calling script, which would hide why an install failed.
  execSync('npm ci --include=dev --prefer-offline --no-audit --no-fund --loglevel=error', { stdio: 'inherit' });
  writeFileSync(STAMP, hash);
}
