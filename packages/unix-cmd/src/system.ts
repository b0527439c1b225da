// Where Windows differs. Nothing else in this package asks which system it is on.

/** On Windows a path stands for a named pipe, which cannot end its output and go on reading. */
export const hasHalfClose = process.platform !== 'win32'
