// Random trees of groups and fan-outs, in random schedules, held to the library's promises.
import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { addToContext, currentSignal, errorsOf, forEach, Group, map, mapSettled, mapStream, withGroup } from 'merror';
import pLimit from 'p-limit';
import { expect, test } from 'vitest';
import { never } from '../support/control.js';
import { inWorld, RUNS, schedules } from './world.js';

const rarely = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, { arbitrary, weight: 1 });

function trees(depth) {
  const simple = fc.constantFrom(
    'pause',
    'pause',
    'pause',
    'report',
    'reportLater',
    'checkSignal',
    'cancel',
    'resize',
    'spawn',
    'hang',
  );
  const nested =
    depth > 0 &&
    fc.record({
      how: fc.constantFrom('await', 'await', 'detach'),
      trees: fc.array(trees(depth - 1), { minLength: 1, maxLength: 2 }),
    });
  const task = fc.record({
    steps: fc.array(nested ? fc.oneof({ arbitrary: simple, weight: 2 }, { arbitrary: nested, weight: 1 }) : simple, {
      maxLength: 3,
    }),
    end: fc.constantFrom(
      'return',
      'return',
      'return',
      'throw',
      'reportAndThrow',
      'throwAtOnce',
      'throwOnce',
      'ask to pause',
      'refuse',
    ),
    key: fc.constantFrom('x', 'y'),
  });
  return fc.record({
    api: fc.constantFrom(
      'Group',
      'withGroup',
      'producer',
      'map',
      'mapSettled',
      'generator',
      'asyncGenerator',
      'forgotten',
      'stream',
      'leftStream',
      'thrownStream',
      'chain',
      'leftChain',
    ),
    limit: fc.constantFrom(Infinity, 1, 2, 'first', 'first', 'second'),
    failFast: rarely(fc.constantFrom(true, 2)),
    timeout: rarely(fc.constant(100)),
    taskTimeout: rarely(fc.constant(10)),
    grace: rarely(fc.constantFrom(0, 5)),
    cascade: fc.constantFrom(undefined, undefined, true, true, false),
    throttle: rarely(fc.constantFrom('pause', 'atOnce', 'throw')),
    buffer: fc.constantFrom(1, 2, undefined),
    ordered: fc.constantFrom(true, false, 'strict'),
    attempts: fc.constantFrom(undefined, undefined, 2, 3),
    patience: fc.constantFrom(0, 3000),
    perKey: fc.option(
      fc.record({ concurrency: fc.constantFrom(1, 2), failFast: fc.boolean(), interval: fc.constantFrom(0, 0, 5) }),
      {
        nil: undefined,
        freq: 2,
      },
    ),
    followsSignal: fc.boolean(),
    cleanups: fc.array(fc.boolean(), { maxLength: 2 }),
    tasks: fc.array(task, { maxLength: 4 }),
  });
}

const plans = fc.record({
  tree: trees(2),
  limits: fc.tuple(fc.integer({ min: 1, max: 2 }), fc.integer({ min: 1, max: 3 })),
  aborts: rarely(fc.constant(true)),
  mayAbandon: fc.boolean(),
  // Whether tasks may hang for ever, and groups be left unawaited.
  careless: fc.boolean(),
});

/** How many of a run's tasks were called, or failed by their throttle before a cancel skipped them. */
const begun = ({ calls, refusals }) => calls.size + refusals.filter((signal) => !signal.aborted).length;

/** Plays one plan, and keeps its own account of what should come out. */
class Play {
  /** The real failures. */
  expected = new Set();
  /** What `onRetry` heard, and of that what was followed by an attempt that ran to its end. */
  heard = [];
  superseded = [];
  running = new Set();
  detached = [];
  hasHung = false;
  hasForgotten = false;

  constructor(world, plan) {
    this.world = world;
    this.mayAbandon = plan.mayAbandon;
    this.careless = plan.careless;
    this.shared = { first: pLimit(plan.limits[0]), second: pLimit(plan.limits[1]) };
  }

  fault() {
    const error = new Error(`fault ${this.expected.size}`);
    this.expected.add(error);
    return error;
  }

  /** Runs a group or a fan-out, and rejects with its error. */
  async run(tree, parent, signal) {
    const { check } = this.world;
    // Two limiters that are nested in both orders can deadlock, as any two locks can.
    const belowSecond = (task) =>
      task !== undefined && (task.node.limit === this.shared.second || belowSecond(task.node.parent));
    const name = tree.limit === 'first' && belowSecond(parent) ? 'second' : tree.limit;
    const node = {
      tree,
      parent,
      given: 0,
      calls: new Map(),
      heard: new Map(),
      lastOfKey: {},
      refusals: [],
      cleaned: [],
      limit: this.shared[name] ?? name,
    };
    node.follows = parent?.node.cascades === true && tree.cascade !== false;
    node.cascades = tree.cascade ?? parent?.node.cascades;
    const options = {
      cascade: tree.cascade,
      throttle: tree.throttle && ((task) => this.throttle(node, task)),
      concurrency: node.limit,
      failFast: tree.failFast,
      timeout: tree.timeout,
      taskTimeout: tree.taskTimeout,
      grace: this.mayAbandon ? tree.grace : undefined,
      signal: tree.followsSignal ? signal : undefined,
      retry: tree.attempts && {
        attempts: tree.attempts,
        patience: tree.patience,
        onRetry: ({ path, error, reported }) => {
          node.heard.set(path[0], [error, reported].flatMap(errorsOf));
          this.heard.push(...node.heard.get(path[0]));
        },
      },
      perKey: tree.perKey,
      onProgress: (stats) => {
        check(Object.values(stats).reduce((sum, count) => sum + count) === node.given, 'the stats do not add up');
      },
    };
    if (tree.api === 'forgotten' && this.careless) return this.forget(node, options);
    try {
      await (['Group', 'withGroup', 'producer', 'forgotten'].includes(tree.api)
        ? this.runGroup(node, options)
        : this.runFanOut(node, options));
    } finally {
      check(
        options.grace !== undefined || ![...this.running].some((task) => task.node === node),
        'a task outlived its group',
      );
    }
  }

  throttle(node, { signal }) {
    if (node.tree.throttle === 'atOnce') return undefined;
    this.world.check(!node.throttling, 'two calls of a throttle overlapped');
    node.throttling = true;
    return this.world.pause().then(() => {
      node.throttling = false;
      if (node.tree.throttle !== 'throw' || node.tree.attempts) return;
      node.refusals.push(signal);
      throw this.fault();
    });
  }

  async runStream(node, fn, options) {
    const { api, tasks, buffer, ordered } = node.tree;
    node.given = tasks.length;
    const indexOf = (task, handle) => fn(task, handle).then(() => handle.index);
    let stream = mapStream(tasks, indexOf, { ...options, buffer, ordered });
    if (/chain/i.test(api)) stream = mapStream(stream, (index) => this.world.pause().then(() => index), { buffer });
    let last = -1;
    for await (const index of stream) {
      this.world.check(!ordered || index > last, 'a stream was out of order');
      this.world.check(ordered !== 'strict' || index === last + 1, 'a strict stream had a gap');
      last = index;
      await this.world.pause();
      if (api.startsWith('left')) break;
      // If a task hangs, JavaScript holds the loop's own error for ever.
      if (api === 'thrownStream' && !this.careless) throw this.fault();
    }
  }

  forget(node, options) {
    this.hasForgotten = true;
    node.group = new Group(options);
    for (const task of node.tree.tasks) this.go(node, task);
  }

  async runGroup(node, options) {
    const { tree } = node;
    const fill = async (group) => {
      node.group = group;
      for (const [index, throws] of tree.cleanups.entries()) group.defer(() => this.cleanup(node, index, throws));
      for (const task of tree.tasks) {
        if (tree.api === 'producer') await group.ready();
        this.go(node, task);
      }
    };
    try {
      if (tree.api === 'withGroup') await withGroup(fill, options);
      else await fill(new Group(options)).then(() => node.group.wait());
    } finally {
      const { queued, running, succeeded, failed, cancelled, skipped } = node.group.stats;
      const [ran, all] = [succeeded + failed + cancelled, succeeded + failed + cancelled + skipped];
      this.world.check(
        queued + running === 0 && ran === begun(node) && all === node.given,
        'the final stats are wrong',
      );
      this.world.check(
        node.cleaned.join() === [...tree.cleanups.keys()].toReversed().join(),
        'the cleanups ran out of order',
      );
    }
  }

  async runFanOut(node, options) {
    const { api, tasks } = node.tree;
    const { pause, check } = this.world;
    const fn = (task, handle) => this.start(node, task, handle, handle.index);
    options.perKey &&= { ...options.perKey, key: (task) => task.key };
    if (/stream|chain/i.test(api)) return await this.runStream(node, fn, options);
    if (api === 'generator' || api === 'asyncGenerator') {
      const source = (function* () {
        for (const task of tasks) yield ++node.given && task;
      })();
      if (api === 'generator') return await forEach(source, fn, options);
      const slow = { [Symbol.asyncIterator]: () => ({ next: () => pause().then(() => source.next()) }) };
      // An item is on its way for some microtasks, in which the stats cannot know of it.
      return await forEach(slow, fn, { ...options, onProgress: undefined });
    }
    node.given = tasks.length;
    if (api === 'map')
      return check(
        (await map(tasks, fn, options)).every((value) => value === 'value'),
        'a hole',
      );
    const { results, error } = await mapSettled(tasks, fn, options);
    check(results.filter(({ status }) => status !== 'skipped').length === begun(node), 'the results are wrong');
    check(results.length === tasks.length, 'a result is missing');
    if (error) throw error;
  }

  go(node, task) {
    const label = node.given++;
    node.group.go((handle) => this.start(node, task, handle, label), { label, key: task.key });
  }

  async cleanup(node, index, throws) {
    await this.world.pause();
    this.world.check(!currentSignal().aborted, 'a cleanup was cancelled');
    node.cleaned.push(index);
    if (throws) throw this.fault();
  }

  start(node, plan, handle, id) {
    const attempt = (node.calls.get(id) ?? 0) + 1;
    node.calls.set(id, attempt);
    const task = { node, id, attempt, key: plan.key, signal: handle.signal, before: node.heard.get(id) ?? [] };
    this.world.check(attempt <= (node.tree.attempts ?? 1), 'there were too many attempts');
    this.world.check(!(node.follows && node.parent.signal.aborted), 'a task started below an abort');
    this.running.add(task);
    if (!this.mayAbandon) this.checkLimit(node);
    if (!this.mayAbandon && node.tree.perKey) this.checkKey(task);
    if (plan.end !== 'throwAtOnce') return this.perform(task, plan, handle);
    this.running.delete(task);
    this.superseded.push(...task.before);
    throw this.fault();
  }

  checkCascade({ node, signal }) {
    const { tree, parent, follows } = node;
    if (follows) this.world.check(signal.aborted || !parent.signal.aborted, 'an abort did not cascade');
    else if (parent?.signal.aborted && !tree.followsSignal) {
      this.world.check(signal.reason !== parent.signal.reason, 'an abort went through a shield');
    }
  }

  checkKey({ node, id, attempt, key }) {
    const { concurrency } = node.tree.perKey;
    const running = [...this.running].filter((task) => task.node === node && task.key === key);
    this.world.check(running.length <= concurrency, "a key's limit was passed");
    if (concurrency === 1) this.world.check(id >= (node.lastOfKey[key] ?? 0), 'a key was out of order');
    if (attempt === 1) node.lastOfKey[key] = id;
  }

  checkLimit(node) {
    const { limit } = node;
    const running = [...this.running];
    const isInside = (task, outer) =>
      task !== undefined && (task.node.parent === outer || isInside(task.node.parent, outer));
    if (typeof limit === 'number') {
      return this.world.check(running.filter((task) => task.node === node).length <= limit, 'a limit was passed');
    }
    const users = running.filter((task) => task.node.limit === limit);
    const innermost = users.filter((task) => !users.some((other) => isInside(other, task)));
    return this.world.check(innermost.length <= limit.concurrency, 'a shared limit was passed');
  }

  async perform(task, { steps, end }, { signal }) {
    try {
      for (const step of steps) await this.step(task, step, signal);
      // Had it been cancelled or given up on, the failure before it would count.
      if (!this.mayAbandon || !signal.aborted) this.superseded.push(...task.before);
      if (end === 'return' || (end === 'throwOnce' && task.attempt > 1)) return 'value';
      const error = this.fault();
      if (end === 'ask to pause') error.headers = { 'retry-after': '1' };
      if (end === 'refuse') error.status = 429;
      if (end === 'reportAndThrow') addToContext(error);
      throw error;
    } finally {
      this.running.delete(task);
      if (signal.reason?.name === 'TimeoutError') this.expected.add(signal.reason);
    }
  }

  async step(task, step, signal) {
    const { node } = task;
    const { pause } = this.world;
    if (step === 'pause') await pause().then(() => this.checkCascade(task));
    else if (step === 'report') addToContext(this.fault());
    else if (step === 'reportLater') this.detached.push(pause().then(() => addToContext(this.fault())));
    else if (step === 'checkSignal') signal.throwIfAborted();
    else if (step === 'cancel') node.group?.cancel();
    else if (step === 'hang') {
      this.hasHung ||= this.careless;
      if (this.careless) await never();
    } else if (step === 'resize') {
      // A task that waits for the throttle has its slot already, and starts even if the limit was lowered.
      if (node.group && typeof node.limit === 'number' && !node.tree.throttle)
        node.group.setConcurrency((node.limit = node.limit === 1 ? 3 : 1));
    } else if (step === 'spawn') {
      // The group of an abandoned task may have ended.
      if (node.group && !this.mayAbandon) this.go(node, { steps: ['pause'], end: 'throw', key: task.key });
    } else {
      const [first, ...others] = step.trees.map((tree) => this.run(tree, task, signal));
      const reported = Promise.all(others.map((run) => run.catch(addToContext)));
      if (step.how === 'detach') this.detached.push(first.catch(addToContext), reported);
      // A program that holds an error while it hangs loses that error itself.
      else if (this.careless && others.length > 0) await Promise.all([first.catch(addToContext), reported]);
      else await first.finally(() => reported);
    }
  }
}

test('every schedule keeps the promises', { timeout: 0 }, async () => {
  const property = fc.asyncProperty(schedules, plans, async (schedule, plan) => {
    const controller = new AbortController();
    const reason = new Error("the caller's abort");
    let play;
    let error;
    const { problems, uncollected, ended } = await inWorld(schedule, async (world) => {
      play = new Play(world, plan);
      if (plan.aborts) void world.pause().then(() => controller.abort(reason));
      await play.run(plan.tree, undefined, controller.signal).catch((thrown) => (error = thrown).message);
      while (play.detached.length > 0) await play.detached.pop();
      world.check(plan.mayAbandon || play.hasForgotten || world.timers.size === 0, 'a timer was left');
    });
    expect([problems, ended || play.hasHung]).toEqual([[], true]);

    const delivered = [error, ...uncollected].flatMap(errorsOf);
    const lost = [...play.expected].filter((fault) => !delivered.includes(fault) && !play.heard.includes(fault));
    const repeated = delivered.filter((each, index) => delivered.indexOf(each) !== index);
    repeated.push(...play.superseded.filter((each) => play.expected.has(each) && delivered.includes(each)));
    const isStop = (each) =>
      each === reason || each.name === 'TimeoutError' || (plan.mayAbandon && each.code === 'MERROR_ABANDONED');
    const echoes = delivered.filter((each) => !play.expected.has(each) && !isStop(each));
    expect({ lost, repeated, echoes }).toEqual({ lost: [], repeated: [], echoes: [] });

    if (play.hasHung) return;
    const slots = Object.values(play.shared).map((limit) => limit.activeCount + limit.pendingCount);
    const listeners = play.hasForgotten ? [] : getEventListeners(controller.signal, 'abort');
    expect([play.running.size, slots, listeners]).toEqual([0, [0, 0], []]);
  });
  await fc.assert(property, RUNS);
});
