const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export type Style = keyof typeof STYLES;

/** Styles text for one stream. */
export interface Paint {
  (style: Style, text: string): string;
  /** The width at which prose is wrapped. It is Infinity if the stream is not a terminal. */
  readonly width: number;
}

/** Colours text for a terminal, unless NO_COLOR is set. */
export function painter(stream: Partial<Pick<NodeJS.WriteStream, 'isTTY' | 'columns'>>): Paint {
  const hasColour = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const paint = (style: Style, text: string): string =>
    hasColour && text !== '' ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  return Object.assign(paint, { width: stream.columns || Infinity });
}
