import { cutMiddle } from '../text.js';
import { withoutParameters, withoutPasswordSettings } from './parameters.js';
import { REDACTED } from './spans.js';
import { withoutLogins } from './url-logins.js';

// Matched in lower case and without separators. A bare `token` is a parser's, and `auth` Node's `user:password`.
const CREDENTIAL_KEY = new RegExp(
  '^(auth|pass|idtoken)$|(authorization|cookies?|cookiejar|passwords?|password(hash|confirm|confirmation)|passwd|passphrase|secrets?|connectionstring' +
    '|(api|access|private|secret)keys?|(access|api|auth|bearer|csrf|private|refresh|security|session)tokens?)$',
);
/** In a header or a query, where no parser's token or object's key is to be expected. */
const CREDENTIAL_NAME = /(token|(?<!idempotency)key|signature|sig)$/;
/** How much more than is shown of a long text is searched, so that no credential is cut before it is found. */
const MARGIN = 8192;
const KEY_AND_STRING = /(\b([\w-]{1,100})'?(?::| =>) )(['"`])(?:\\.|(?!\3)[^\\])*\3/g;

/** Takes the credentials out of texts. */
export class Redactor {
  /** A text without the credentials of its URLs and connection strings. The time is linear. */
  text(text: string): string {
    return withoutParameters(withoutPasswordSettings(withoutLogins(text)), (name) => this.isCredential(name, true));
  }

  /** `text`, cut in the middle to at most `max` characters. It takes no longer for a huge one. */
  excerpt(text: string, max: number): string {
    return cutMiddle(this.text(cutMiddle(text, max + 2 * MARGIN)), max);
  }

  /** What `inspect` has made of a value, without the credentials that are strings. */
  inspected(text: string): string {
    return this.text(text).replace(KEY_AND_STRING, (all, start: string, key: string) =>
      this.isCredential(key, key.includes('-')) ? `${start}'${REDACTED}'` : all,
    );
  }

  /** Whether a text under this key is a credential. */
  protected isCredential(key: string, isHeaderOrParameter: boolean): boolean {
    const name = normalized(key);
    return CREDENTIAL_KEY.test(name) || (isHeaderOrParameter && CREDENTIAL_NAME.test(name));
  }
}

/** Knows only the usual keys. */
export const REDACTOR: Redactor = new Redactor();

/** A key as it is compared. */
export function normalized(key: string): string {
  return key
    .slice(-100)
    .toLowerCase()
    .replace(/[^\p{L}\d]/gu, '');
}
