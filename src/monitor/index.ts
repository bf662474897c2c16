import type { Logger } from '../common/log.js';
import { sleep } from '../common/time.js';
import type { Engine } from '../runtime/engine.js';
import type { Settings } from '../settings/types.js';
import { isLoopback, NO_TOKEN, refusalOf } from './access.js';
import { keepAlerting } from './alerts.js';
import { History, SAMPLE_MS } from './history.js';
import { metricsText } from './metrics.js';
import { type Observation, Observer } from './observer.js';
import { renderPage } from './page/index.js';
import { SCRIPT } from './page/script.js';
import { ICON, STYLE } from './page/style.js';
import { type Address, listen, type Listener, type Reply } from './server.js';

type Route = (query: URLSearchParams) => Reply | Promise<Reply>;

const typed = (type: string, body: string): Reply => ({
  headers: { 'content-type': `${type}; charset=utf-8` },
  body,
});

const canAdvance = ({ targetIsUp, schedulerIsUp, twins, advances }: Observation): boolean =>
  targetIsUp && schedulerIsUp && twins.some(({ record }) => !record.problem && advances.has(record.id));

export interface Monitor extends Listener {
  /** Switches to the new engine after the mappings have been reloaded. */
  watch(engine: Engine): void;
}

/** Serves a daemon's status page, metrics and health. */
export async function startMonitor(
  engine: Engine,
  settings: Settings,
  logger: Logger,
  address: Address,
): Promise<Monitor> {
  let observer = new Observer(engine.tracks);
  const history = new History();
  const open = new Map<string, Route>([
    ['/healthz', () => ({ body: 'ok\n' })],
    [
      '/readyz',
      async () =>
        (await observer.look()).observations.some(canAdvance)
          ? { body: 'ready\n' }
          : { status: 503, body: 'not ready: no twin can advance\n' },
    ],
  ]);
  const guarded = new Map<string, Route>([
    ['/', async (query) => typed('text/html', await renderPage({ observer, history, settings }, query))],
    ['/page/script.js', () => typed('text/javascript', SCRIPT)],
    ['/page/style.css', () => typed('text/css', STYLE)],
    ['/page/icon.svg', () => typed('image/svg+xml', ICON)],
    [
      '/metrics',
      async () =>
        typed('text/plain; version=0.0.4', await metricsText(await observer.look(), settings.tuning)),
    ],
  ]);

  const listener = await listen(address, logger, ({ method, url = '', headers }, boundTo) => {
    const [path = '', ...query] = url.split('?');
    const refusal = open.has(path) ? undefined : refusalOf(headers, boundTo, settings.statusToken);
    if (refusal) return refusal;
    const route = open.get(path) ?? guarded.get(path);
    if (!route)
      return { status: 404, body: 'There is no such page. Try /, /metrics, /healthz or /readyz.\n' };
    if (method === 'GET' || method === 'HEAD') return route(new URLSearchParams(query.join('?')));
    return { status: 405, headers: { allow: 'GET, HEAD' }, body: 'Nothing can be changed from here.\n' };
  });
  logger.info({ url: listener.url }, 'serving the status page and metrics');
  if (!isLoopback(listener.boundTo) && !settings.statusToken) {
    logger.warn({ remedy: NO_TOKEN.remedy }, NO_TOKEN.message);
  }
  const watch = ({ tracks, signal }: Engine): void => {
    observer = new Observer(tracks);
    void keepHistory(observer, history, signal);
    for (const { lane } of settings.alerts ? tracks : []) void keepAlerting(lane.pipeline, settings, signal);
  };
  watch(engine);
  return { ...listener, watch };
}

async function keepHistory(observer: Observer, history: History, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const pause = sleep(SAMPLE_MS, signal);
    history.add(await observer.look(), performance.now());
    await pause;
  }
}
