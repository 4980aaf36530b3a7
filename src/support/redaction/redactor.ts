import { cutMiddle } from '../text.js';
import { withoutParameters, withoutPasswordSettings } from './parameters.js';
import { REDACTED } from './spans.js';
import { withoutLogins } from './url-logins.js';

/**
 * The keys that hold a credential, in lower case and without separators. `auth` is Node's `user:password`. A bare
 * `token` is not among them, since parsers put the token that they did not expect on their errors.
 */
const CREDENTIAL_KEY = new RegExp(
  '^(auth|pass|idtoken)$|(authorization|cookies?|cookiejar|passwords?|password(hash|confirm|confirmation)|passwd|passphrase|secrets?|connectionstring' +
    '|(api|access|private|secret)keys?|(access|api|auth|bearer|csrf|private|refresh|security|session)tokens?)$',
);
/** More names that hold a credential in a header or a URL, where no parser's token or object's key is to be expected. */
const CREDENTIAL_NAME = /(token|(?<!idempotency)key|signature|sig)$/;
/** How much more than is shown of a long text is searched, so that no credential is cut before it is found. */
const MARGIN = 8192;
/** A key and its string, as `inspect` prints them: `password: 'a'`, or in a Map `'password' => 'a'`. */
const KEY_AND_STRING = /(\b([\w-]{1,100})'?(?::| =>) )(['"`])(?:\\.|(?!\3)[^\\])*\3/g;

/** Takes the credentials out of texts. */
export class Redactor {
  /** A text without the credentials of its URLs and connection strings. The time is linear. */
  text(text: string): string {
    const shown = withoutPasswordSettings(withoutLogins(text));
    return withoutParameters(shown, (name) => this.isCredentialHeader(name));
  }

  /** `text`, cut in the middle to at most `max` characters. It takes no longer for a huge one. */
  excerpt(text: string, max: number): string {
    return cutMiddle(this.text(cutMiddle(text, max + 2 * MARGIN)), max);
  }

  /** What `inspect` has made of a value, without the credentials that are strings. */
  inspected(text: string): string {
    return this.text(text).replace(KEY_AND_STRING, (all, start: string, key: string) => {
      const isCredential = key.includes('-') ? this.isCredentialHeader(key) : this.isCredentialKey(key);
      return isCredential ? `${start}'${REDACTED}'` : all;
    });
  }

  /** Whether an object's property with this key holds a credential. */
  protected isCredentialKey(key: string): boolean {
    return CREDENTIAL_KEY.test(normalized(key));
  }

  /** Whether a header, or a URL's parameter, with this name holds a credential. */
  protected isCredentialHeader(name: string): boolean {
    return this.isCredentialKey(name) || CREDENTIAL_NAME.test(normalized(name));
  }
}

/** The redactor for when the user has no say. It knows only the usual keys. */
export const REDACTOR: Redactor = new Redactor();

/** A key as it is compared: `X-Api-Key` becomes `xapikey`. */
export function normalized(key: string): string {
  return key
    .slice(-100)
    .toLowerCase()
    .replace(/[^\p{L}\d]/gu, '');
}
