/** How often `wanted` occurs in `text`. */
export function countOf(wanted: string, text: string): number {
  let count = 0
  for (let at = text.indexOf(wanted); at >= 0; at = text.indexOf(wanted, at + 1)) count++
  return count
}
