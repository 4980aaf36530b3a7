// Plays programs whose caller and tasks block the thread, which the simulated clock of play.js cannot show. It prints
// what does not depend on the machine's speed: how many tasks had started after each call, and which rows they saved.
// Usage: node play-in-real-time.js <the build's index.js>
import { pathToFileURL } from 'node:url';
import pLimit from 'p-limit';

const m = await import(pathToFileURL(process.argv[2]).href);
const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** The tasks read a variable that the caller goes on to change, so one that starts late saves the wrong rows. */
function importRows(add, { callerMs, taskMs }, seen) {
  let batch = [];
  for (let row = 0; row < 5; row++) {
    block(callerMs);
    batch.push(row);
    const answer = add(() => {
      seen.saved.push(...batch);
      block(taskMs);
    });
    seen.calls.push([answer === false ? 'refused' : 'taken', seen.saved.length]);
    batch = [];
  }
}

const CALLERS = {
  async go(work, options) {
    const group = new m.Group(options);
    work((task) => group.go(task));
    await group.wait();
  },
  async tryGo(work, options) {
    const group = new m.Group(options);
    work((task) => group.tryGo(task));
    await group.wait();
  },
  'a body': (work, options) => m.withGroup((group) => work((task) => group.go(task)), options),
  async 'a task of the group'(work, options) {
    const group = new m.Group(options);
    group.go(() => new Promise(setImmediate).then(() => work((task) => group.go(task))));
    await group.wait();
  },
  async 'a fan-out for each batch'(work, options) {
    const running = [];
    work((task) => running.push(m.forEach([0], task, { ...options, timeout: 60_000 })));
    await Promise.all(running);
  },
};

const LIMITS = { 'no limit': () => undefined, 'a limit': () => 4, 'a limiter': () => pLimit(8) };
const TIMES = [
  { callerMs: 0, taskMs: 0 },
  { callerMs: 30, taskMs: 0 },
  { callerMs: 0, taskMs: 30 },
];

for (const [caller, run] of Object.entries(CALLERS)) {
  for (const [limit, concurrency] of Object.entries(LIMITS)) {
    for (const times of TIMES) {
      const seen = { calls: [], saved: [] };
      await run((add) => importRows(add, times, seen), { concurrency: concurrency() });
      const marks = times.callerMs + times.taskMs > 0 && !caller.includes('fan-out') ? ['go after real time'] : [];
      console.log(JSON.stringify({ program: `${caller}, ${limit}, ${JSON.stringify(times)}`, marks, seen }));
    }
  }
}
