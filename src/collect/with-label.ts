import { type Batch, nest } from '../errors/batch.js';
import type { Entry } from '../errors/entry.js';
import { checkFunction, invalidArgument } from '../support/options/checks.js';
import { toLabel } from './place.js';
import {
  type Collect,
  collectOf,
  isLabelScope,
  type LabelScope,
  type Scope,
  storage,
  type TaskScope,
} from './scope.js';
import { asMultiError, handOver } from './uncollected.js';

/** A poller that calls `withLabel` from its own timer nests each round in the one before, for ever. */
const MAX_LABELS = 100;

/**
 * Calls `fn`, and puts `label` in the path of all that `fn`, or anything that it starts, gives to `addToContext`. The
 * label follows the task's path, and comes before the report's own. Calls nest: past 100, the middle becomes `…`.
 *
 * It collects nothing. Reports go where they would have gone, and those that an inner builder or run takes do not get
 * the label. What `fn` returns or throws passes through as it is, so a throw is not labelled. With no builder
 * or group around it, a report reaches `onUncollected` in a MultiError, which has the label.
 *
 * @throws With code `MERROR_INVALID_ARGUMENT` if `label` is not a string or a number, or `fn` is not a function.
 * @example
 * await builder.run(() => Promise.all(rows.map((row) => withLabel(`line ${row.line}`, () => importRow(row)))));
 */
export function withLabel<T>(label: string | number, fn: () => T): T {
  if (typeof label !== 'string' && typeof label !== 'number') {
    throw invalidArgument('label', 'a string or a number', label);
  }
  checkFunction('fn', fn);
  return storage.run(new Labelling(storage.getStore(), toLabel(label)), fn);
}

class Labelling implements LabelScope {
  readonly task: TaskScope | undefined;
  readonly labels: Entry['path'];
  readonly collect: Collect | undefined;

  constructor(outer: Scope | undefined, label: string | number) {
    this.task = outer?.task;
    this.labels = isLabelScope(outer) ? appended(outer.labels, label) : [label];
    this.collect = collectOf(outer);
  }

  /** Most work reports nothing, so this closure is made only when it is needed. */
  get report(): Scope['report'] {
    return reporter(this.labels, this.collect);
  }
}

/**
 * An older copy of the package takes a label's scope for a builder's. When it cuts a chain of ended runs, it moves
 * `report` to a scope with another task. So the task comes from `this`: in the closure, it would hold the whole chain.
 */
function reporter(labels: Entry['path'], collect: Collect | undefined): Scope['report'] {
  return function report(this: Scope, batch: Batch): boolean {
    const labelledBatch = nest({ path: labels }, batch);
    if (collect) return collect(labelledBatch);
    if (this.task) return this.task.report(labelledBatch);
    // A handler is given only an error, so the label needs a MultiError to reach it.
    handOver(asMultiError(labelledBatch));
    return false;
  };
}

/** The labels and one more. If that is too many, a mark stands for those in the middle. */
function appended(labels: Entry['path'], label: string | number): Entry['path'] {
  const all = [...labels, label];
  if (all.length > MAX_LABELS) all.splice(MAX_LABELS / 2, 2, '…');
  return all;
}
