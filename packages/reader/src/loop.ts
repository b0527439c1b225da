/** Iterates until `next` gives `undefined`. Leaving early, or an error, calls `close`. */
export function loop<T>(
  next: () => Promise<T | undefined>,
  close: () => Promise<void>,
): AsyncIterableIterator<T> {
  return {
    async next() {
      try {
        const value = await next()
        return value === undefined ? { done: true, value } : { done: false, value }
      } catch (error) {
        // As in `for await`, the first error wins over one in closing.
        await close().catch(() => {})
        throw error
      }
    },
    async return() {
      await close()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}
