import type { Debugger, Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';

// JavaScript cannot look into a closure, but V8's inspector can. A session within the process opens no port, and
// answers each request before `post` returns.

export type Script = Pick<
  Debugger.ScriptParsedEventDataType,
  'scriptId' | 'url' | 'startLine' | 'startColumn'
>;

export interface Position {
  readonly script: Script;
  readonly line: number;
  readonly column: number;
}

type Variables = Readonly<Record<string, unknown>>;

const HANDOVER = 'twinsync.handover';

export class Inspector {
  /** Values pass through this object on their way to and from the inspector. */
  readonly #box: { value?: unknown } = {};
  readonly #boxId: string | undefined;
  readonly #scripts = new Map<string, Script>();
  readonly #slots = new Map<object, Map<string, Runtime.RemoteObject | undefined>>();

  private constructor(private readonly session: Session) {
    // Under some test runners, `globalThis` is not the global object that the inspector sees.
    const global = runInThisContext('globalThis') as object;
    Reflect.set(global, Symbol.for(HANDOVER), this.#box);
    try {
      const expression = `globalThis[Symbol.for('${HANDOVER}')]`;
      this.#boxId = this.#post<Runtime.EvaluateReturnType>('Runtime.evaluate', {
        expression,
      }).result.objectId;
    } finally {
      Reflect.deleteProperty(global, Symbol.for(HANDOVER));
    }
    session.on('Debugger.scriptParsed', ({ params }) => this.#scripts.set(params.scriptId, params));
    this.#post('Debugger.enable');
    // A `debugger` statement would otherwise pause the process with nobody to resume it.
    this.#post('Debugger.setSkipAllPauses', { skip: true });
  }

  /** Returns undefined if Node was built without the inspector, or if its permission model forbids it. */
  static open(): Inspector | undefined {
    let session: Session | undefined;
    try {
      const inspector = createRequire(import.meta.url)('node:inspector') as { Session: typeof Session };
      session = new inspector.Session();
      session.connect();
      return new Inspector(session);
    } catch {
      session?.disconnect();
      return undefined;
    }
  }

  close(): void {
    this.session.disconnect();
  }

  /** Finds where a function is defined. Returns undefined for a native or bound function. */
  positionOf(value: CallableFunction): Position | undefined {
    const location = this.#slotsOf(value).get('[[FunctionLocation]]')?.value as Debugger.Location | undefined;
    const script = location && this.#scripts.get(location.scriptId);
    if (!script) return undefined;
    const line = location.lineNumber - script.startLine;
    return { script, line, column: (location.columnNumber ?? 0) - (line === 0 ? script.startColumn : 0) };
  }

  textOf({ scriptId }: Script): string {
    return this.#post<Debugger.GetScriptSourceReturnType>('Debugger.getScriptSource', { scriptId })
      .scriptSource;
  }

  /** The variables around a function, innermost first and without the global ones. */
  scopesOf(value: CallableFunction): Variables[] {
    const scopes = (this.slot(value, '[[Scopes]]') ?? []) as ArrayLike<{ object: Variables }>;
    return Array.from(scopes, ({ object }) => object).slice(0, -1);
  }

  /** An internal slot, such as the `[[Target]]` of a proxy. */
  slot(owner: object, name: string): unknown {
    const remote = this.#slotsOf(owner).get(name);
    if (!remote) return undefined;
    const { objectId, value, unserializableValue } = remote as Runtime.CallArgument;
    this.#callOnBox('function (value) { this.value = value; }', { objectId, value, unserializableValue });
    return this.#box.value;
  }

  #slotsOf(value: object): Map<string, Runtime.RemoteObject | undefined> {
    let slots = this.#slots.get(value);
    if (!slots) {
      this.#box.value = value;
      const { objectId } = this.#callOnBox('function () { return this.value; }');
      const { internalProperties = [] } = this.#post<Runtime.GetPropertiesReturnType>(
        'Runtime.getProperties',
        {
          objectId,
          ownProperties: true,
        },
      );
      slots = new Map(internalProperties.map((slot) => [slot.name, slot.value]));
      this.#slots.set(value, slots);
    }
    return slots;
  }

  #callOnBox(functionDeclaration: string, ...given: Runtime.CallArgument[]): Runtime.RemoteObject {
    const request = { objectId: this.#boxId, functionDeclaration, arguments: given };
    return this.#post<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', request).result;
  }

  #post<Answer>(method: string, request: object = {}): Answer {
    let outcome: { error: Error | null; answer?: object } = { error: new Error(`${method} gave no answer`) };
    this.session.post(method, request, (error, answer) => (outcome = { error, answer }));
    if (outcome.error) throw outcome.error;
    return outcome.answer as Answer;
  }
}
