import { parseDuration } from '../common/time.js';
import { invalid } from './invalid.js';
import type { AlertSettings } from './types.js';
import type { Variables } from './variables.js';

export async function alertSettings(variables: Variables): Promise<AlertSettings | undefined> {
  const [url, lag] = [await variables.secret('TWINSYNC_ALERT_URL'), variables.get('TWINSYNC_ALERT_LAG')];
  const lagMs = parseDuration(lag?.text ?? '5m');
  if (lagMs === undefined)
    throw invalid(`${lag?.origin} is not a length of time.`, 'Write it like 90s, 10m or 2h.');
  if (!url) return undefined;
  if (/^https?:$/.test(URL.canParse(url.text) ? new URL(url.text).protocol : ''))
    return { url: url.text, lagMs };
  throw invalid(`${url.origin} is not a web address.`, 'Give one that begins with https:// or http://.');
}
