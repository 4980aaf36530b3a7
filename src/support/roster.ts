/** What a member of a roster carries for it. */
export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/**
 * A set that is linked through its members, so that coming and going allocates nothing. Members come and go once
 * for every task, and at that rate a Set or an array keeps replacing its storage.
 */
export class Roster<T extends Linked<T>> {
  size = 0;
  /** The oldest member. */
  first: T | undefined;
  #last: T | undefined;

  add(member: T): void {
    member.previous = this.#last;
    if (this.#last) this.#last.next = member;
    else this.first = member;
    this.#last = member;
    this.size++;
  }

  /** Takes out the oldest member. There must be one. */
  shift(): T {
    const member = this.first;
    if (!member) throw new RangeError('The roster is empty');
    this.delete(member);
    return member;
  }

  /** Takes out the newest member, if there is one. */
  pop(): T | undefined {
    const member = this.#last;
    if (member) this.delete(member);
    return member;
  }

  /** Takes out a member, which must be in. */
  delete(member: T): void {
    const { previous, next } = member;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    member.previous = undefined;
    member.next = undefined;
    this.size--;
  }

  /** A snapshot, oldest first. */
  list(): T[] {
    const members: T[] = [];
    for (let member = this.#last; member; member = member.previous) members.push(member);
    return members.reverse();
  }
}
