// The error that a channel was closed with, as it crosses to another thread or machine.

const LONGEST_FIELD = 300

/** At most about 6,000 bytes. Only the name, the message and the code travel. */
export function errorToText(error: unknown): string {
  const { name, message, code } =
    error instanceof Error
      ? (error as NodeJS.ErrnoException)
      : { name: 'Error', message: error, code: undefined }
  const cut = (field: unknown): string => String(field).slice(0, LONGEST_FIELD)
  return JSON.stringify({
    name: cut(name),
    message: cut(message),
    code: code === undefined ? code : cut(code),
  })
}

export function errorFromText(text: string): Error {
  const { message, ...fields } = JSON.parse(text) as {
    name: string
    message: string
    code?: string
  }
  return Object.assign(new Error(message), fields)
}

/** The same for the note of a close, which is empty if there was no error. */
export function closeErrorFrom(note: string): Error | undefined {
  return note === '' ? undefined : errorFromText(note)
}
