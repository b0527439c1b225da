// Makes objects of rows. A key may be any text, since it comes from the input.

export type Fields = Record<string, string>
export type RecordMaker = (row: readonly string[]) => Fields

/** A key, and the index of its field in a row. */
export type Column = readonly [key: string, index: number]

export function recordMaker(columns: readonly Column[]): RecordMaker {
  try {
    return compiled(columns)
  } catch (error) {
    // Node runs with --disallow-code-generation-from-strings.
    if (error instanceof EvalError) return looping(columns)
    throw error
  }
}

/** One object literal, which V8 fills without looking a key up. */
function compiled(columns: readonly Column[]): RecordMaker {
  const properties = columns.map(([key, index]) => {
    // Unless it is computed, this key sets the prototype.
    const name = key === '__proto__' ? '["__proto__"]' : JSON.stringify(key)
    return `${name}: row[${index}]`
  })
  return new Function('row', `return { ${properties.join(', ')} }`) as RecordMaker
}

function looping(columns: readonly Column[]): RecordMaker {
  // Each key is the copy's own before it is assigned, so no inherited setter sees it.
  const blank: Fields = Object.fromEntries(columns.map(([key]) => [key, '']))
  return (row) => {
    const record = { ...blank }
    for (const [key, index] of columns) record[key] = row[index] as string
    return record
  }
}
