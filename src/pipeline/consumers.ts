import type { Configuration, RecordOf } from "../config/configuration.ts";
import { CredentialError, keyringOf, SEALED_MARK } from "../config/keyring.ts";
import { RecordFinder } from "../config/record-finder.ts";
import { identityClaim, usernameOf } from "../config/records.ts";
import { isReference, resolveReference, revealAs } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import type { FoundConsumer, Plugin } from "../plugin-api/plugin.ts";
import { remember } from "../support/bounded-map.ts";
import { childOf, valueAt } from "../support/json.ts";
import { describeError, logProblem } from "../support/log.ts";

type Holder = RecordOf<"consumers"> | RecordOf<"credentials">;

/** A holder is found by its identity, or by its claim if that is encrypted, so that none need be decrypted. */
const plainName = (identity: string) => `plain ${identity}`;
/** The name of every holder whose claim was made under a key that DATA_KEY lacks. */
const UNREADABLE = "unreadable";

function namesOf(holder: Holder, plugin: string, identityField: string, env: Bindings): string[] {
  const stored = holder.value.plugins?.[plugin];
  const identity = childOf(stored, identityField);
  if (typeof identity !== "string" || valueAt(stored, ["_meta", "disable"])) return [];
  if (identity.includes(SEALED_MARK)) {
    const claimPrefix = identityClaim(plugin, "");
    const claim = holder.claims?.find((held) => held.startsWith(claimPrefix)) ?? claimPrefix;
    return [keyringOf(env).canMatch(claim.slice(claimPrefix.length)) ? claim : UNREADABLE];
  }
  try {
    return [plainName(isReference(identity) ? resolveReference(identity, env) : identity)];
  } catch (error) {
    logUnusable(plugin, holder, error);
    return [];
  }
}

function logUnusable(plugin: string, holder: Holder, error: unknown): void {
  if (!(error instanceof CredentialError)) throw error;
  logProblem("credential_unusable", { plugin, consumer: usernameOf(holder.id), cause: describeError(error) });
}

const finderFor = (plugin: string, identityField: string, env: Bindings) =>
  new RecordFinder(["consumers", "credentials"], (holder) => namesOf(holder as Holder, plugin, identityField, env));

/** Finds a consumer by what it presents, in a time that does not grow with their number. */
export class ConsumerDirectory {
  readonly #configuration: Configuration;
  readonly #env: Bindings;
  /** By plugin. Revisions share these. */
  readonly #finders: Map<string, RecordFinder>;
  /** By plugin and identity, those found in this revision. */
  readonly #holders = new Map<string, Map<string, Holder>>();
  readonly #unreadable = new Map<string, number>();
  readonly #credentials = new WeakMap<Holder, Map<string, unknown>>();

  constructor(configuration: Configuration, env: Bindings, earlier?: ConsumerDirectory) {
    this.#finders = earlier ? earlier.#finders : new Map();
    this.#configuration = configuration;
    this.#env = env;
  }

  /** A credential that cannot be revealed matches nothing, and the cause is logged. */
  find({ name: pluginName, consumer: side }: Plugin, identity: string): FoundConsumer<unknown> | undefined {
    if (!side) throw new Error("only a plugin with a consumer schema can find consumers");
    const holders = remember(this.#holders, pluginName, () => new Map<string, Holder>());
    const holder = holders.get(identity) ?? this.#search(pluginName, side.identityField, identity);
    if (holder) holders.set(identity, holder);
    const record =
      holder && (holder.kind === "consumers" ? holder : this.#configuration.get("consumers", usernameOf(holder.id)));
    if (!holder || !record) return undefined;
    try {
      const revealed = remember(this.#credentials, holder, () => new Map());
      const credential = remember(revealed, pluginName, () =>
        revealAs(side.schema, holder.value.plugins?.[pluginName], this.#env),
      );
      const credentialId = holder === record ? undefined : holder.id.slice(holder.id.lastIndexOf("/") + 1);
      return { username: record.id, credentialId, credential };
    } catch (error) {
      logUnusable(pluginName, holder, error);
      return undefined;
    }
  }

  #search(plugin: string, identityField: string, identity: string): Holder | undefined {
    const env = this.#env;
    const finder = remember(this.#finders, plugin, () => finderFor(plugin, identityField, env));
    const holdersOf = (name: string) => finder.find(name, this.#configuration) as Holder[];
    // References can give two holders one identity. A credential then comes before a consumer.
    const plain = holdersOf(plainName(identity)).at(-1);
    if (plain) return plain;
    for (const fingerprint of keyringOf(env).fingerprints(identity)) {
      const sealed = holdersOf(identityClaim(plugin, fingerprint)).at(-1);
      if (sealed) return sealed;
    }
    const unreadable = remember(this.#unreadable, plugin, () => holdersOf(UNREADABLE).length);
    if (unreadable > 0) {
      logProblem("credential_unusable", {
        plugin,
        cause: `${unreadable} credentials were encrypted under a key that DATA_KEY does not hold`,
      });
    }
    return undefined;
  }
}
