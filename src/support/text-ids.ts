/** V8 hashes a longer string by its length alone, which makes a Map of them quadratic. */
const MAX_KEY = 8000;
const MAX_COMPARED = 4;

/** Numbers texts, so that equal ones get the same number, in linear time however long they are. */
export class TextIds {
  readonly #ids = new Map<string | number, number>();
  /** A long text often comes again as the very same string, which is known at a glance. */
  readonly #known = new Map<string, { readonly text: string; readonly id: number }[]>();

  of(text: string): number {
    if (text.length <= MAX_KEY) return this.#ofKey(text);
    const glance = `${text.length} ${text.slice(0, 50)} ${text.slice(-50)}`;
    const candidates = this.#known.get(glance) ?? [];
    const found = candidates.find((known) => known.text === text);
    if (found) return found.id;
    let chunks = '';
    for (let at = 0; at < text.length; at += MAX_KEY) chunks += `${this.of(text.slice(at, at + MAX_KEY))} `;
    // Under a number, to stay apart from a short text that reads like a list of chunks.
    const id = this.#ofKey(this.of(chunks));
    if (candidates.length < MAX_COMPARED) this.#known.set(glance, [...candidates, { text, id }]);
    return id;
  }

  #ofKey(key: string | number): number {
    const id = this.#ids.get(key) ?? this.#ids.size;
    this.#ids.set(key, id);
    return id;
  }
}
