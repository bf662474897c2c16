import { fixture } from './scene.js';

export const GUIDE = fixture('../../docs/existing-application.md');

/** The guide's block of code in this language, under this heading comment if it has one. */
export function example(language: string, title?: string): string {
  const start = `\`\`\`${language}\n${title ? `// ${title}\n` : ''}`;
  const [, rest] = GUIDE.split(start);
  if (rest === undefined) throw new Error(`The guide has no example that begins with ${start}`);
  return rest.slice(0, rest.indexOf('```'));
}
