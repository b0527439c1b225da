const PATHS = [
  '/',
  '/docs/',
  '/app.js',
  '/style.css',
  '/api/items',
  '/search',
  '/login',
  '/favicon.ico',
  '/feed.xml',
  '/pricing',
  '/robots.txt',
]
const STATUSES = [...Array<number>(40).fill(200), 304, 304, 304, 304, 301, 301, 404, 404, 403, 500]
const AGENTS = [
  'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0',
  'curl/8.5.0',
]

/** Lines of a made-up access log in combined format: the same ones every time. */
export function* sampleLog(count: number): Generator<string> {
  let state = 1
  const random = (): number => {
    state = (state * 48_271) % 2_147_483_647
    return state / 2_147_483_647
  }
  const pick = <T>(items: T[], skew = 1): T =>
    items[Math.floor(random() ** skew * items.length)] as T
  const below = (limit: number): number => Math.floor(random() * limit)
  for (let i = 0; i < count; i++) {
    const host = random() < 0.2 ? `2001:db8::${below(9999)}` : `192.0.2.${below(255)}`
    const time = new Date(i * 400).toISOString().slice(11, 19)
    const path = random() < 0.2 ? `/posts/${below(1000)}` : pick(PATHS, 2)
    const query = random() < 0.15 ? `?page=${below(20)}` : ''
    const status = pick(STATUSES)
    const size = status === 304 ? '-' : below(40_000)
    const request = `"GET ${path}${query} HTTP/1.1" ${status} ${size}`
    yield `${host} - - [01/Jan/2026:${time} +0000] ${request} "https://example.com${pick(PATHS)}" "${pick(AGENTS, 3)}"\n`
  }
}
