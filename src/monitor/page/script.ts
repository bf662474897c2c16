/** The few DOM types that the script uses. TypeScript's own DOM library would apply to all the server's code too. */
interface PageNode {
  readonly childNodes: ArrayLike<PageNode>;
  cloneNode(): PageNode;
  isEqualNode(other: PageNode): boolean;
  replaceWith(other: PageNode): void;
  removeAttribute(name: string): void;
}

interface Page {
  readonly body: PageNode;
  readonly hidden: boolean;
  title: string;
  getElementById(id: string): PageNode | null;
}

declare const document: Page;
declare const location: { readonly origin: string; readonly pathname: string; readonly search: string };
declare const DOMParser: new () => { parseFromString(text: string, type: 'text/html'): Page };

/**
 * This function's source text is served to the browser, so it must use nothing else from this module. It must not
 * contain a named function either, because some compilers wrap those in a call to a helper.
 */
async function keepFresh(): Promise<never> {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 2000));
    if (document.hidden) continue;
    try {
      // fetch refuses an address that holds a password, as the page's own may.
      const address = location.origin + location.pathname + location.search;
      const response = await fetch(address, { signal: AbortSignal.timeout(15_000) });
      if (!response.ok) throw new Error(response.statusText);
      const fresh = new DOMParser().parseFromString(await response.text(), 'text/html');
      document.title = fresh.title;
      // Only what has changed is replaced, so that focus, selection and scrolling stay.
      const pairs: [PageNode | undefined, PageNode][] = [[document.body, fresh.body]];
      for (const [shown, next] of pairs) {
        if (!shown || shown.isEqualNode(next)) continue;
        const isAlike =
          shown.childNodes.length === next.childNodes.length &&
          shown.cloneNode().isEqualNode(next.cloneNode());
        if (isAlike)
          Array.from(next.childNodes).forEach((child, at) => pairs.push([shown.childNodes[at], child]));
        else shown.replaceWith(next);
      }
    } catch {
      document.getElementById('offline')?.removeAttribute('hidden');
    }
  }
}

export const SCRIPT = `(${keepFresh.toString()})();\n`;
