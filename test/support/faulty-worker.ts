// The real Worker, with every platform call first put to the test process, which says how it goes. See faults.ts.
import gateway, * as objects from "../../src/index.ts";

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const faultsOf = new WeakMap();

async function ask(env, call) {
  return (await env.FAULTS.fetch("http://faults/", { method: "POST", body: JSON.stringify(call) })).json();
}

async function perform(env, call, real) {
  const fault = await ask(env, call);
  if (fault.delay) await sleep(fault.delay);
  if (fault.hang) await sleep(60_000);
  if (fault.loseReply) await real(fault);
  if (fault.error || fault.loseReply) {
    throw Object.assign(new Error(fault.error ?? "Network connection lost."), {
      retryable: fault.retryable ?? fault.loseReply,
      overloaded: fault.overloaded,
    });
  }
  return real(fault);
}

function faultyKv(env) {
  return {
    getWithMetadata: (key, options) =>
      perform(env, { type: "kv.get", name: key }, ({ entry }) => {
        if (entry === undefined) return env.CONFIG.getWithMetadata(key, options);
        return { value: entry && new Response(entry.value).body, metadata: entry?.metadata ?? null };
      }),
    put: (key, value, options) =>
      perform(env, { type: "kv.put", name: key, entry: { value, metadata: options?.metadata } }, () =>
        env.CONFIG.put(key, value, options),
      ),
  };
}

function faultyNamespace(env, binding) {
  const method =
    (name, member) =>
    (...args) =>
      perform(env, { type: `${binding}.${member}`, name, args }, (fault) =>
        env[binding].getByName(name)[member](...(fault.args ?? args)),
      );
  return {
    idFromName: (name) => env[binding].idFromName(name),
    getByName: (name) => new Proxy({}, { get: (_, member) => (member === "then" ? undefined : method(name, member)) }),
  };
}

function withFaults(env) {
  if (!faultsOf.has(env)) {
    const namespaces = ["CONFIG_STORE", "UPSTREAM_HEALTH", "RATE_LIMITER", "RELAY"]
      .filter((name) => env[name])
      .map((name) => [name, faultyNamespace(env, name)]);
    faultsOf.set(env, { ...env, CONFIG: faultyKv(env), ...Object.fromEntries(namespaces) });
  }
  return faultsOf.get(env);
}

function faultyObject(Base, binding) {
  return class extends Base {
    constructor(ctx, env) {
      super(ctx, withFaults(env));
    }

    async alarm(info) {
      const fault = await ask(this.env, { type: `${binding}.alarm`, name: this.ctx.id.name });
      if (fault.delay) await sleep(fault.delay);
      if (fault.lose) return;
      await super.alarm(info);
      if (fault.twice) await super.alarm(info);
    }

    readAlarm() {
      return this.ctx.storage.getAlarm();
    }

    dropAlarm() {
      return this.ctx.storage.deleteAlarm();
    }

    crash() {
      this.ctx.abort("restarted by the test");
    }
  };
}

export const ConfigStore = faultyObject(objects.ConfigStore, "CONFIG_STORE");
export const UpstreamHealth = faultyObject(objects.UpstreamHealth, "UPSTREAM_HEALTH");
export const RateLimiter = faultyObject(objects.RateLimiter, "RATE_LIMITER");
export const Relay = faultyObject(objects.Relay, "RELAY");

export default {
  async fetch(request, env, ctx) {
    if (!request.url.endsWith("/__object")) return gateway.fetch(request, withFaults(env), ctx);
    const { binding, name, method, args } = await request.json();
    const result = await env[binding]
      .getByName(name)
      [method](...args)
      .catch((error) => ({ thrown: error.message }));
    return Response.json(result ?? null);
  },
};
