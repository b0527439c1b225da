/** What can stand in a `Chain`, in one at a time. */
export interface Linked<T> {
  ahead: T | undefined
  behind: T | undefined
}

/** A queue whose items carry their own links, so that joining and leaving it allocate nothing. */
export class Chain<T extends Linked<T>> {
  first: T | undefined = undefined
  last: T | undefined = undefined
  length = 0

  push(item: T): void {
    item.ahead = this.last
    if (this.last === undefined) this.first = item
    else this.last.behind = item
    this.last = item
    this.length++
  }

  unshift(item: T): void {
    item.behind = this.first
    if (this.first === undefined) this.last = item
    else this.first.ahead = item
    this.first = item
    this.length++
  }

  shift(): T | undefined {
    const { first } = this
    if (first !== undefined) this.remove(first)
    return first
  }

  /** Gives whether the item was in the chain. */
  remove(item: T): boolean {
    const { ahead, behind } = item
    if (ahead !== undefined) ahead.behind = behind
    else if (this.first === item) this.first = behind
    else return false
    if (behind !== undefined) behind.ahead = ahead
    else this.last = ahead
    item.ahead = item.behind = undefined
    this.length--
    return true
  }
}
