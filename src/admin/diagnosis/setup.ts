import { roleOf } from "../../config/access-keys.ts";
import { keyringOf } from "../../config/keyring.ts";
import type { Bindings } from "../../env.ts";
import { type Finding, note, orElse, problem } from "./finding.ts";

const OBJECTS = {
  CONFIG_STORE: { className: "ConfigStore", loss: "the configuration cannot be read or written" },
  UPSTREAM_HEALTH: { className: "UpstreamHealth", loss: "health checks cannot run" },
  RATE_LIMITER: { className: "RateLimiter", loss: "rate limits cannot count" },
};

export const setSecret = (name: string): string =>
  `Run "npx wrangler secret put ${name}", or locally put it in .dev.vars.`;

const addObject = (name: string, className: string) =>
  `In wrangler.toml, add a [[durable_objects.bindings]] with name = "${name}" and class_name = "${className}", and a [[migrations]] with that class in new_sqlite_classes. Export the class from src/index.ts, and deploy.`;

const hasMethod = (binding: unknown, method: string) =>
  typeof (binding as Record<string, unknown> | undefined)?.[method] === "function";

export function keyFindings(env: Bindings): Finding[] {
  const findings: Finding[] = [];
  const viewerKey = String(env.VIEWER_KEY ?? "").trim();
  if (!keyringOf(env).canSeal)
    findings.push(
      problem(
        "DATA_KEY is not set, so credentials are stored unencrypted.",
        `${setSecret("DATA_KEY")} Then run "pulsegate reencrypt".`,
      ),
    );
  if (viewerKey === "")
    findings.push(note("VIEWER_KEY is not set, so there is no read-only access.", setSecret("VIEWER_KEY")));
  else if (roleOf(viewerKey, env) === "admin")
    findings.push(problem("VIEWER_KEY is the same as ADMIN_KEY, so every viewer can write.", setSecret("VIEWER_KEY")));
  return orElse(findings, "ADMIN_KEY, VIEWER_KEY and DATA_KEY are set.");
}

export function bindingFindings(env: Bindings): Finding[] {
  const findings = Object.entries(OBJECTS)
    .filter(([name]) => !hasMethod(env[name], "getByName"))
    .map(([name, { className, loss }]) =>
      problem(`The binding ${name} is missing, so ${loss}.`, addObject(name, className)),
    );
  if (!hasMethod(env.CONFIG, "getWithMetadata"))
    findings.push(
      problem(
        "The KV binding CONFIG is missing, so the configuration cannot be published.",
        'In wrangler.toml, add a [[kv_namespaces]] with binding = "CONFIG", and deploy.',
      ),
    );
  const required = orElse(findings, "The Worker has the bindings that it needs.");
  if (hasMethod(env.RELAY, "getByName")) return required;
  return [
    ...required,
    note(
      "The optional binding RELAY is missing, so no traffic totals are kept. /v1/traffic and the console's charts need them.",
      addObject("RELAY", "Relay"),
    ),
  ];
}
