import type { Background, Bindings } from "../../env.ts";
import { remember } from "../../support/bounded-map.ts";
import type { Configuration } from "../configuration.ts";
import { KINDS } from "../records.ts";
import { secretNameIn } from "../secrets.ts";
import { mayBeStoreBinding, refreshSecrets, secretRotations } from "./held.ts";

function storeBindingsNamedIn(root: unknown, env: Bindings): string[] {
  const names = new Set<string>();
  // Not recursive, because a write is read here before its depth has been checked.
  const pending = [root];
  while (pending.length > 0) {
    const value = pending.pop();
    const name = typeof value === "string" && value.includes("$") ? secretNameIn(value) : undefined;
    if (name !== undefined) names.add(name);
    else if (typeof value === "object" && value !== null) for (const item of Object.values(value)) pending.push(item);
  }
  return [...names].filter((name) => mayBeStoreBinding(name, env));
}

/** References resolve synchronously and Secrets Store does not, so this comes before `value` is revealed. */
export const readSecretsOf = (value: unknown, env: Bindings, background?: Background): Promise<void> | undefined =>
  refreshSecrets(storeBindingsNamedIn(value, env), env, background);

/** Keeps the Secrets Store values that an isolate's configuration refers to at hand. */
export class SecretWatch {
  readonly #onRotation: () => void;
  readonly #namesByTable = new WeakMap<object, string[]>();
  #hasCandidates: boolean | undefined;
  #configuration: Configuration | undefined;
  #names: string[] = [];
  #rotations = 0;

  /** `onRotation` must forget whatever has been compiled from revealed configuration. */
  constructor(onRotation: () => void) {
    this.#onRotation = onRotation;
  }

  /** For each request, before anything is compiled. It gives a promise only when the request must wait. */
  follow(configuration: Configuration, env: Bindings, background: Background): Promise<void> | undefined {
    this.#hasCandidates ??= Object.keys(env).some((name) => mayBeStoreBinding(name, env));
    if (!this.#hasCandidates) return undefined;
    if (configuration !== this.#configuration) this.#names = this.#namesIn(configuration, env);
    this.#configuration = configuration;
    if (this.#names.length === 0) return undefined;

    const reading = refreshSecrets(this.#names, env, background);
    if (reading) return reading.then(() => this.#noticeRotation());
    this.#noticeRotation();
    return undefined;
  }

  #namesIn(configuration: Configuration, env: Bindings): string[] {
    const names = KINDS.flatMap((kind) => {
      const table = configuration.all(kind);
      return remember(this.#namesByTable, table, () => storeBindingsNamedIn([...table.values()], env));
    });
    return [...new Set(names)];
  }

  #noticeRotation(): void {
    if (this.#rotations === secretRotations()) return;
    this.#rotations = secretRotations();
    this.#onRotation();
  }
}
