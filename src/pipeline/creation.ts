import { revealAs, secretsIn } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import { hooks, type Phases, type Plugin } from "../plugin-api/index.ts";
import { withLiteralSecrets } from "./secret-templates.ts";
import { type Source, settingOf } from "./setting.ts";

interface Created {
  phases: Phases;
  /** Its own, and those of its inner plugins. */
  vouchesFor: readonly string[];
  secrets: readonly string[];
  hasBuffer: boolean;
}

/** Reveals one stored configuration and has the plugin make its handlers. Throws when either fails. */
export function createPlugin(plugin: Plugin, source: Source, env: Bindings, inner: Created[] = []): Created {
  const { _meta, ...config } = source.stored;
  const innerPhases = inner.map(({ phases }) => phases);
  const given = settingOf(plugin, source, env, innerPhases);
  let hasBuffer = inner.some((one) => one.hasBuffer);
  const buffer: typeof given.buffer = (sink) => {
    hasBuffer = true;
    return given.buffer(sink);
  };
  const revealed = revealAs(plugin.schema, config, env);
  const phases = plugin.create(withLiteralSecrets(plugin, revealed, config, env), { ...given, buffer });
  if (phases.access && phases[hooks.around]) throw new Error("it may have an access or an around handler, not both");
  return {
    phases,
    vouchesFor: [...(plugin.vouchesFor?.(revealed) ?? []), ...inner.flatMap((one) => one.vouchesFor)],
    secrets: secretsIn(config, revealed),
    hasBuffer,
  };
}
