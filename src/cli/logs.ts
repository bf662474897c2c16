import type { Logger } from '../common/log.js';
import { LOG_LEVELS, type Settings } from '../settings/index.js';
import { notice, oneLine, twinLabel } from './format.js';
import type { Output } from './output.js';

type Level = keyof Logger;
type Details = Record<string, unknown>;

/** Writes one entry, in one of the forms below. */
export type LogWriter = (level: Level, details: Details, message: string) => void;

export function loggerFor(write: LogWriter, threshold: () => Settings['logLevel']): Logger {
  const at =
    (level: Level): Logger[Level] =>
    (details, message) => {
      if (LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(threshold())) write(level, details, message);
    };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

export async function jsonLines(output: Output): Promise<LogWriter> {
  const { pino } = await import('pino');
  const logger = pino(
    {
      level: 'debug',
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => output.tellJson(line) },
  );
  return (level, details, message) => logger[level](output.hide(details), output.hide(message));
}

export function timedLines(output: Output): LogWriter {
  return (level, details, message) => {
    const time = output.paintLog('dim', new Date().toTimeString().slice(0, 8));
    output.tell(`${time} ${readable(output, level, details, message)}`);
  };
}

/**
 * Logs for a one-off command. Unless verbose, it skips errors and twins' progress, which the report and the bars show,
 * and repeated warnings.
 */
export function plainLines(output: Output, isVerbose: () => boolean): LogWriter {
  const warned = new Set<string>();
  return (level, details, message) => {
    const isToldElsewhere = level === 'error' || (level === 'info' && details.twin !== undefined);
    if (!isVerbose() && (isToldElsewhere || warned.has(message))) return;
    if (level === 'warn') warned.add(message);
    output.tell(readable(output, level, details, message));
  };
}

function readable(output: Output, level: Level, details: Details, raw: string): string {
  const { tenant, twin, code, remedy, stack, ...rest } = output.clean(details);
  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  const subject = twinLabel({ tenant, twin });
  const facts = Object.entries(rest).map(
    ([name, value]) => ` ${name}=${text(value) ?? JSON.stringify(value)}`,
  );
  const message = output.clean(raw) + output.paintLog('dim', oneLine(facts.join('')));
  if (level === 'debug' || level === 'info') return oneLine(subject ? `${subject}: ${message}` : message);
  const advice = [text(remedy), text(stack)].filter(Boolean).join('\n');
  const entry = { code: text(code), message, remedy: advice };
  return notice(level === 'warn' ? 'warning' : 'error', entry, output.paintLog, subject);
}
