/** A secret shorter than this is hidden only as a whole word, so that parts of ordinary words are not masked. */
const SHORT = 6;

/** Hides each secret as it is, percent-encoded, and escaped for JSON. */
export function redactor(secrets: Iterable<string>): (text: string) => string {
  const forms = [...secrets]
    .filter(Boolean)
    .flatMap((secret) => [
      secret,
      encodeURIComponent(secret.toWellFormed()),
      JSON.stringify(secret).slice(1, -1),
    ])
    .sort((a, b) => b.length - a.length)
    .map((form) => {
      const literal = form.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      return form.length < SHORT ? `(?<![A-Za-z0-9])${literal}(?![A-Za-z0-9])` : literal;
    });
  if (forms.length === 0) return (text) => text;
  const pattern = new RegExp(forms.join('|'), 'g');
  return (text) => text.replace(pattern, '***');
}
