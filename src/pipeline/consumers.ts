import type { Configuration, RecordOf } from "../config/configuration.ts";
import { CredentialError, keyringOf, SEALED_MARK } from "../config/keyring.ts";
import { identityClaim, usernameOf } from "../config/records.ts";
import { isReference, resolveReference, revealAs } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import { remember } from "../support/bounded-map.ts";
import { childOf, valueAt } from "../support/json.ts";
import { describeError, logProblem } from "../support/log.ts";
import type { BuiltinPlugin, PluginRegistry } from "./builtin.ts";

export interface Consumer {
  record: RecordOf<"consumers">;
  /** Set when it was one of the consumer's credentials that matched. */
  credentialId: string | undefined;
}

export interface Identified<Credential> {
  consumer: Consumer;
  /** The consumer's side of the plugin's configuration, revealed. The same object while it is unchanged. */
  credential: Credential;
}

type Holder = RecordOf<"consumers"> | RecordOf<"credentials">;

interface Index {
  byIdentity: Map<string, Holder>;
  /** Encrypted identities, so that none need be decrypted to build the index. */
  byClaim: Map<string, Holder>;
  /** How many of those were made under a key that DATA_KEY lacks. */
  unreadable: number;
}

const credentials = new WeakMap<Holder, Map<string, unknown>>();

function logUnusable(plugin: string, holder: Holder, error: unknown): void {
  if (!(error instanceof CredentialError)) throw error;
  logProblem("credential_unusable", { plugin, consumer: usernameOf(holder.id), cause: describeError(error) });
}

/** Finds a consumer by what it presents, in a time that does not grow with their number. */
export class ConsumerDirectory {
  readonly #configuration: Configuration;
  readonly #plugins: PluginRegistry;
  readonly #env: Bindings;
  readonly #indexes = new Map<string, Index>();

  constructor(configuration: Configuration, plugins: PluginRegistry, env: Bindings) {
    this.#configuration = configuration;
    this.#plugins = plugins;
    this.#env = env;
  }

  named(username: string): Consumer | undefined {
    const record = this.#configuration.get("consumers", username);
    return record && { record, credentialId: undefined };
  }

  /** A credential that cannot be revealed matches nothing, and the cause is logged. */
  find<Credential>(pluginName: string, identity: string): Identified<Credential> | undefined {
    const side = this.#plugins.get(pluginName)?.consumer as NonNullable<BuiltinPlugin["consumer"]>;
    const index = remember(this.#indexes, pluginName, () => this.#build(pluginName, side.identityField));
    const holder = index.byIdentity.get(identity) ?? this.#findSealed(index, pluginName, identity);
    const record =
      holder && (holder.kind === "consumers" ? holder : this.#configuration.get("consumers", usernameOf(holder.id)));
    if (!holder || !record) return undefined;
    try {
      const revealed = remember(credentials, holder, () => new Map());
      const credential = remember(revealed, pluginName, () =>
        revealAs(side.schema, holder.value.plugins?.[pluginName], this.#env),
      );
      const credentialId = holder === record ? undefined : holder.id.slice(holder.id.lastIndexOf("/") + 1);
      return {
        consumer: { record: record as RecordOf<"consumers">, credentialId },
        credential: credential as Credential,
      };
    } catch (error) {
      logUnusable(pluginName, holder, error);
      return undefined;
    }
  }

  #findSealed(index: Index, plugin: string, identity: string): Holder | undefined {
    if (index.byClaim.size === 0) return undefined;
    for (const fingerprint of keyringOf(this.#env).fingerprints(identity)) {
      const holder = index.byClaim.get(identityClaim(plugin, fingerprint));
      if (!holder) continue;
      index.byIdentity.set(identity, holder);
      return holder;
    }
    if (index.unreadable > 0) {
      logProblem("credential_unusable", {
        plugin,
        cause: `${index.unreadable} credentials were encrypted under a key that DATA_KEY does not hold`,
      });
    }
    return undefined;
  }

  #build(plugin: string, identityField: string): Index {
    const index: Index = { byIdentity: new Map(), byClaim: new Map(), unreadable: 0 };
    const claimPrefix = identityClaim(plugin, "");
    const keyring = keyringOf(this.#env);
    for (const holder of [
      ...this.#configuration.all("consumers").values(),
      ...this.#configuration.all("credentials").values(),
    ]) {
      const stored = holder.value.plugins?.[plugin];
      const identity = childOf(stored, identityField);
      if (typeof identity !== "string" || valueAt(stored, ["_meta", "disable"])) continue;
      if (identity.includes(SEALED_MARK)) {
        const claim = holder.claims?.find((held) => held.startsWith(claimPrefix)) ?? claimPrefix;
        index.byClaim.set(claim, holder);
        if (!keyring.canMatch(claim.slice(claimPrefix.length))) index.unreadable++;
        continue;
      }
      try {
        index.byIdentity.set(isReference(identity) ? resolveReference(identity, this.#env) : identity, holder);
      } catch (error) {
        logUnusable(plugin, holder, error);
      }
    }
    return index;
  }
}
