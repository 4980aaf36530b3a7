import { earlierOf } from '../errors/earlier.js';
import type { Entry } from '../errors/entry.js';
import { statusNote } from '../errors/http-status.js';
import { causeOf, membersOf } from '../errors/links.js';
import { codeOf, messageOf, nameOf } from '../errors/normalize.js';
import { TextIds } from '../support/text-ids.js';
import { cut } from '../support/text.js';

/** What tells one entry's error from another's. Every part is short, whatever the error holds. */
export interface Fingerprint {
  readonly entry: Entry;
  /** The same if the retries went alike, and the error, its earlier failures and those below have the same classes. */
  readonly classes: string;
  /** The same for the same messages, and for huge ones of one length. */
  readonly messages: string;
  /** The same only for messages that are known to be the same. */
  readonly identity: string;
  /** How the messages start. */
  readonly text: string;
}

/** One error, apart from those below it. */
interface Part {
  readonly classId: number;
  readonly messageId: number;
  readonly identity: number | string;
  readonly text: string;
  readonly below: readonly Error[];
}

const MAX_ERRORS = 32;
const MAX_NAME = 200;
const MAX_TEXT_EACH = 300;
const MAX_TEXT = 1000;
/** A message is often joined from its cause's, and reading any of it makes V8 copy it whole. */
const MAX_READ = 65_536;

/** Takes the fingerprints of one list of entries. What they share is looked at once. */
export class Fingerprinter {
  readonly #readsAll: boolean;
  readonly #ids = new TextIds();
  readonly #parts = new Map<Error, Part>();

  /** Without `readsAll`, huge messages are told apart by their length alone. */
  constructor({ readsAll }: { readsAll: boolean }) {
    this.#readsAll = readsAll;
  }

  of(entry: Entry): Fingerprint {
    const errors = new Set([entry.error, ...earlierOf(entry)]);
    const parts: Part[] = [];
    for (const error of errors) {
      const part = this.#parts.get(error) ?? this.#partOf(error);
      parts.push(part);
      for (const below of part.below) {
        if (errors.size < MAX_ERRORS) errors.add(below);
      }
    }
    const list = (key: Exclude<keyof Part, 'below'>): string => parts.map((part) => part[key]).join('\n');
    const text = list('text').slice(0, MAX_TEXT);
    return {
      entry,
      classes: `${retriesOf(entry)} ${list('classId')}`,
      messages: list('messageId'),
      identity: list('identity'),
      text,
    };
  }

  #partOf(error: Error): Part {
    const whole = messageOf(error);
    const isRead = this.#readsAll || whole.length <= MAX_READ;
    const message = isRead ? whole : `(${whole.length} characters)`;
    const messageId = this.#ids.of(message);
    const cause = causeOf(error);
    const name = cut(nameOf(error), MAX_NAME);
    const code = cut(String(codeOf(error) ?? ''), MAX_NAME);
    const part = {
      classId: this.#ids.of(`${name} ${code}${statusNote(error)}`),
      messageId,
      identity: isRead ? messageId : `#${this.#parts.size}`,
      text: message.slice(0, MAX_TEXT_EACH),
      below: [...(cause ? [cause] : []), ...(membersOf(error, MAX_ERRORS) ?? [])],
    };
    this.#parts.set(error, part);
    return part;
  }
}

/** The same for entries whose retries went and ended the same way. */
function retriesOf(entry: Entry): string {
  const { attempts = 1, excessiveWait, retryCancelled } = entry;
  return [attempts, earlierOf(entry).length, excessiveWait !== undefined, retryCancelled].join(' ');
}
