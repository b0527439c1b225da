/** What to do in place of an option that we lack. The full stop tells it from the name of one. */
export type Advice = `${string}.`

/** Names that other libraries use, each with our name for it or with advice. */
export type ForeignNames<T> = Readonly<Record<string, (keyof T & string) | Advice>>

/**
 * The keys of the options type `T`. The type checker fails on a table that lacks one or has one too
 * many. Keep a table a plain literal, so that a bundler can drop it together with its function.
 */
export interface OptionTable<T> {
  readonly known: { readonly [K in keyof T]-?: true }
  readonly foreign?: ForeignNames<T>
  /** A table whose foreign names hold here too, as far as they lead to an option of this one. */
  readonly like?: AnyTable
  /** The options go to Node, whose next version may know more. Only a likely mistake warns. */
  readonly open?: true
}

export interface AnyTable {
  readonly known: Readonly<Record<string, true>>
  readonly foreign?: Readonly<Record<string, string>>
  readonly like?: AnyTable
  readonly open?: true
}

export const SIGNAL_ONLY: OptionTable<{ signal?: AbortSignal | undefined }> = {
  known: { signal: true },
}
