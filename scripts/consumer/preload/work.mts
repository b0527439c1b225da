// Node cannot run an enum by itself.
enum Answer {
  Works = 'works',
}

export const answer = (): string => Answer.Works
