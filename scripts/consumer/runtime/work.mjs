export const echo = (value) => value
export function crash() {
  setTimeout(() => {
    throw new Error('stray')
  })
  return new Promise(() => {})
}
