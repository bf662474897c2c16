import { isIPv6 } from 'node:net';
import { optionNamed, type Pair, type Vocabulary } from './connection-options.js';
import { invalid } from './invalid.js';

export function schemeOf(text: string): string | undefined {
  return /^([a-z][a-z\d+:]{0,24}):\/\//i.exec(text)?.[1]?.toLowerCase();
}

/**
 * A URL as options: user, password, host, port, database, and those of its query. The standard parser will not do,
 * because people paste passwords with `@`, `/`, `#` and `?` in them, and hosts with `\`.
 */
export function urlOptions(text: string, vocabulary: Vocabulary<string>): Pair[] {
  const rest = text.slice(text.indexOf('://') + 3);
  const firstOption = [...rest.matchAll(/[?&;]([\w %+-]+)=/g)].find(
    ([, name = '']) => optionNamed(vocabulary, decodeName(name)) !== undefined,
  );
  let at = rest.lastIndexOf('@', firstOption?.index);
  // `user:pass?port=1@host` has a password that only looks like a query.
  if (at < 0 && /^[^/?;[]*:(?!\d+([/?;]|$))/.test(rest)) at = rest.lastIndexOf('@');
  const [user, password] = splitAt(rest.slice(0, Math.max(at, 0)), ':');
  const [, address = '', path = '', query = ''] =
    /^([^/?;]*)\/?([^?;]*)[?;]?(.*)$/s.exec(rest.slice(at + 1)) ?? [];
  const [host, port] = splitAddress(address);
  const parts: Pair[] = Object.entries({ user, password, host, port, database: path });
  return [
    ...parts.map(([name, value]): Pair => [name, decode(value)]),
    ...query
      .split(/&|;(?=[\w ]+=|$)/)
      .filter(Boolean)
      .map((option) => splitAt(option, '='))
      .map(([name, value]): Pair => [decodeName(name), decode(value)]),
  ];
}

/** `host:port` or `[::1]:port`. */
export function splitAddress(address: string): [host: string, port: string] {
  if (isIPv6(address)) return [address, ''];
  const bracketed = /^\[(.*)\](?::(.*))?$/.exec(address);
  return bracketed ? [bracketed[1] ?? '', bracketed[2] ?? ''] : splitAt(address, ':');
}

export function checkedHost(host: string | undefined, origin: string, example: string): string {
  if (host !== undefined && (isIPv6(host) || /^[\p{L}\d_][\p{L}\d_.-]*$/u.test(host))) return host;
  throw invalid(`${origin} does not name one valid host.`, `Write it like ${example}`);
}

export function addressLabel(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

export function splitAt(text: string, separator: string): [before: string, after: string] {
  const index = text.indexOf(separator);
  return index < 0 ? [text, ''] : [text.slice(0, index), text.slice(index + 1)];
}

const decodeName = (name: string): string => decode(name.replaceAll('+', ' '));

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // Text that is not valid percent-encoding was never encoded, so its `%` is literal.
    return text;
  }
}
