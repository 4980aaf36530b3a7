// The releases, built from this repository's history.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Oldest first, each with the features that it has beyond the first. */
export const RELEASES = [
  { commit: 'f81529f', features: [] },
  { commit: '934c4e4', features: ['cascade', 'throttle', 'mapStream'] },
  { commit: '415ee82', features: ['cascade', 'throttle', 'mapStream', 'retry', 'perKey', 'strict'] },
  { commit: '9395867', features: ['cascade', 'throttle', 'mapStream', 'retry', 'perKey', 'strict'] },
];

export const folderOf = (commit: string) => join(ROOT, 'build/releases', commit);

/** Builds each release by its own script, unless that was done before. */
export default function buildReleases() {
  for (const { commit } of RELEASES.filter((release) => !existsSync(folderOf(release.commit)))) {
    const cwd = `${folderOf(commit)}.partial`;
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(cwd, { recursive: true });
    execFileSync('tar', ['x'], { cwd, input: execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 1e8 }) });
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
    execFileSync('npm', ['run', '--silent', 'build'], { cwd, stdio: 'inherit' });
    renameSync(cwd, folderOf(commit));
  }
}
