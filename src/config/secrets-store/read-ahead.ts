import type { Background, Bindings } from "../../env.ts";
import type { Configuration } from "../configuration.ts";
import { KINDS } from "../records.ts";
import { namesGatewayKey } from "../secrets.ts";
import { mayBeStoreBinding, refreshSecrets, secretRotations } from "./held.ts";

const MENTION = /\$env:\/\/([\w$-]+)/gi;

/** The store bindings that the strings in `root` refer to, once for each reference. */
function storeBindingsNamedIn(root: unknown, env: Bindings): string[] {
  const names: string[] = [];
  // Not recursive, because a write is read here before its depth has been checked.
  const pending = [root];
  while (pending.length > 0) {
    const value = pending.pop();
    if (typeof value === "object" && value !== null) for (const item of Object.values(value)) pending.push(item);
    if (typeof value !== "string" || !value.includes("$")) continue;
    for (const [reference, name = ""] of value.matchAll(MENTION))
      if (mayBeStoreBinding(name, env) && !namesGatewayKey(reference)) names.push(name);
  }
  return names;
}

/** References resolve synchronously and Secrets Store does not, so this comes before `value` is revealed. */
export const readSecretsOf = (value: unknown, env: Bindings, background?: Background): Promise<void> | undefined =>
  refreshSecrets(storeBindingsNamedIn(value, env), env, background);

/** Keeps the Secrets Store values that an isolate's configuration refers to at hand. */
export class SecretWatch {
  readonly #onRotation: () => void;
  /** How many references each binding has in `#configuration`. */
  readonly #counts = new Map<string, number>();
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
    if (configuration !== this.#configuration) this.#moveTo(configuration, env);
    if (this.#names.length === 0) return undefined;

    const reading = refreshSecrets(this.#names, env, background);
    if (reading) return reading.then(() => this.#noticeRotation());
    this.#noticeRotation();
    return undefined;
  }

  /** A snapshot is searched once, and after it only the records that change. */
  #moveTo(configuration: Configuration, env: Bindings): void {
    const count = (value: unknown, step: number) => {
      for (const name of storeBindingsNamedIn(value, env)) this.#counts.set(name, (this.#counts.get(name) ?? 0) + step);
    };
    const { origin } = configuration;
    let earlier = this.#configuration;
    if (earlier?.origin !== origin) {
      this.#counts.clear();
      count(origin.readText?.() ?? KINDS.map((kind) => [...origin.all(kind).values()]), 1);
      earlier = origin;
    }
    for (const { kind, id } of configuration.differencesFrom(earlier)) {
      count(earlier.get(kind, id), -1);
      count(configuration.get(kind, id), 1);
    }
    this.#configuration = configuration;
    this.#names = [...this.#counts].filter(([, references]) => references > 0).map(([name]) => name);
  }

  #noticeRotation(): void {
    if (this.#rotations === secretRotations()) return;
    this.#rotations = secretRotations();
    this.#onRotation();
  }
}
