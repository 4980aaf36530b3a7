// Each way in which this build may differ from a release. `level` takes what a program saw under both, and gives
// that without the difference, or `undefined` if the difference changes all that comes after it.
const editing = (edit) => (pair) => pair.map((seen) => JSON.parse(edit(JSON.stringify(seen))));

const withoutLastSkipped = (key, value) =>
  key === 'results' && Array.isArray(value)
    ? value.slice(0, value.findLastIndex(({ status }) => status !== 'skipped') + 1)
    : value;

const ofRetries = (reason, level) => ({ from: ['415ee82'], reason, level });

export const DIFFERENCES = [
  {
    from: ['9395867'],
    reason: 'That release put off a task that had a free slot, once the thread had been busy for 50 ms.',
    level: (pair, marks) => (marks.includes('go after real time') ? undefined : pair),
  },
  {
    from: ['9395867'],
    reason: 'A lane that was refused is kept until it has been idle for a minute.',
    level: (pair, marks) => (marks.includes('a refusal') ? undefined : pair),
  },
  {
    from: ['415ee82', '9395867'],
    reason: 'A failure whose retry a cancel has prevented has retryCancelled.',
    level: editing((text) => text.replaceAll(',"retryCancelled":true', '')),
  },
  {
    from: ['f81529f', '934c4e4', '415ee82'],
    reason: "An abort's reason has the code 20, as the platform's has.",
    level: editing((text) => text.replaceAll('AbortError 20 ', 'AbortError  ')),
  },
  ofRetries('A task that fails in the end keeps its earlier failures.', (pair) =>
    pair.map((seen) => JSON.parse(JSON.stringify(seen, (key, value) => (key === 'earlier' ? undefined : value)))),
  ),
  ofRetries('A cancel during a later attempt records the failure before it.', (pair, marks) =>
    marks.includes('a retry is cancelled') ? undefined : pair,
  ),
  ofRetries('An abandoned attempt that still runs at its retry is named, or fails its key.', (pair, marks) =>
    marks.includes('a retry overlaps') ? undefined : pair,
  ),
  ofRetries('A refusal lowers how many run, and its pause holds no run open.', (pair, marks) =>
    marks.includes('a refusal') ? undefined : pair,
  ),
  ofRetries('When slots are scarce, a key that has a queue goes before one that has none.', (pair, marks) =>
    marks.includes('keys under a limit') ? undefined : pair,
  ),
  {
    from: ['f81529f', '934c4e4'],
    reason: 'mapSettled over a Set has a result for each item that it never pulled.',
    level: (pair, marks) =>
      marks.includes('mapSettled over set')
        ? pair.map((seen) => JSON.parse(JSON.stringify(seen, withoutLastSkipped)))
        : pair,
  },
  {
    from: ['f81529f', '934c4e4'],
    reason:
      "After a task was abandoned, its run's callbacks and next tasks had the async context of whoever cancelled it.",
    level: (pair, marks) =>
      marks.includes('grace') ? editing((text) => text.replace(/\[([\d.]+),(null|"b[^"]*"),/g, '[$1,'))(pair) : pair,
  },
  {
    from: ['f81529f'],
    reason: 'A timeout names the labelled tasks that were still running.',
    level: editing((text) => text.replace(/; still running: [^;"]*/g, '')),
  },
  {
    from: ['f81529f'],
    reason: 'A message shows what cancelled the run, also where it leaves other errors out.',
    level: editing((text) =>
      text.replace(/"message":"[^"]*"(?=(,"label":"batch")?,"dropped":[1-9])|"message":"[^"]* more"/g, '"message":""'),
    ),
  },
  {
    from: ['934c4e4'],
    reason: 'A message shows what cancelled the run, also where a run inside has dropped that error.',
    level: editing((text) => text.replace(/"message":"[^"]*"(?=(,"label":"batch")?,"dropped":[1-9])/g, '"message":""')),
  },
  {
    from: ['f81529f', '934c4e4'],
    reason: 'Tasks that began together time out together, before anything that follows from the first of them.',
    level: (pair, marks) => (marks.includes('timeouts together') ? undefined : pair),
  },
  {
    from: ['f81529f'],
    reason: 'Giving up on a task brings out the errors of the runs inside it, which came late before.',
    level: (pair, marks) => (marks.includes('nesting under grace') ? undefined : pair),
  },
  {
    from: ['934c4e4'],
    reason: 'That release gave the index -1 to every item that forEach pulled.',
    level: (pair) => (/-1\b/.test(JSON.stringify(pair[0])) ? undefined : pair),
  },
];
