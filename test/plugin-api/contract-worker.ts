import * as z from "zod";
import {
  compileCondition,
  compileRegex,
  compileTemplate,
  createGateway,
  definePlugin,
  fields,
  GatewayError,
  hooks,
} from "../../src/index.ts";

export * from "../../src/index.ts";

const TOKEN = [{ in: "query", name: "token" }] as const;

const plugin = (name, shape, create, more = {}) =>
  definePlugin({ name, priority: 2600, schema: z.object(shape), create, ...more });

const misread = (name) => {
  throw new Error(`the gateway took the helper ${name} for its own`);
};

/** All that the first release's contract asks of a plugin, beside helpers whose names later gained a meaning. */
class WithHelpers {
  name = "with-helpers";
  priority = 1;
  schema = z.object({});
  patterns = [/a/];
  review() {
    misread("review");
  }
  create() {
    return {
      hides: [null],
      prepare: () => misread("prepare"),
      around: () => misread("around"),
      send: (exchange) => exchange.headers.append("x-sent", "once"),
      access(exchange) {
        this.send(exchange);
      },
    };
  }
}

const plugins = [
  new WithHelpers(),
  plugin(
    "token-auth",
    {},
    (_, { findConsumer }) => ({
      [hooks.hides]: TOKEN,
      rewrite(exchange) {
        const found = findConsumer(exchange, exchange.readCredential(TOKEN[0]) ?? "");
        if (!found) throw new GatewayError(401, "unknown token");
        exchange.hideCredential(TOKEN);
        exchange.identify(found);
        exchange.headers.set("x-plan", found.credential.plan);
      },
    }),
    {
      consumer: { schema: z.object({ token: z.string(), plan: z.string().default("free") }), identityField: "token" },
      secretFields: ["token"],
    },
  ),
  plugin("trusting", { phase: z.string() }, ({ phase }) => ({
    [phase]: (exchange) =>
      exchange.identify(exchange.variable("arg_as")) ? undefined : new Response("", { status: 401 }),
  })),
  plugin("new-body", { text: z.string(), phase: z.string() }, ({ text, phase }) => ({
    [phase]: (exchange) => exchange.setBody(new TextEncoder().encode(text)),
  })),
  plugin(
    "choosing",
    { own: z.looseObject({}).optional() },
    ({ own }, { upstreamAt }) => {
      const inline = own && upstreamAt(["own"]);
      return { access: (exchange) => exchange.useUpstream(exchange.variable("arg_to") ?? inline) };
    },
    { upstreamPaths: ({ own }) => (own ? [["own"]] : []) },
  ),
  plugin("greeting", { when: fields.condition, text: z.string(), name: fields.regex }, ({ when, text, name }) => {
    const [holds, template, pattern] = [compileCondition(when), compileTemplate(text), compileRegex(name)];
    return {
      access: (exchange) =>
        holds(exchange) ? new Response(template.render(exchange, pattern.exec(exchange.path))) : undefined,
    };
  }),
  plugin("twice-only", {}, (_, setting) => {
    const counter = setting.counter(`twice-only ${setting.owner}`);
    const limit = { kind: "fixed", count: 2, window: 3_600_000 };
    return { access: async (exchange) => Response.json(await counter.charge(exchange, "everyone", limit)) };
  }),
  plugin("asking", { uri: fields.httpUri, timeout: z.int() }, ({ uri, timeout }) => ({
    async access(exchange) {
      const request = { method: "POST", headers: { "x-asker": "plugin" }, body: "question", timeout };
      const { response, failure } = await exchange.callService(uri, request);
      return response ?? Response.json({ timedOut: failure.timedOut });
    },
  })),
  plugin("copying", {}, () => ({
    async [hooks.around](_exchange, next) {
      const response = await next();
      await response.body.cancel();
      response.headers.delete("content-length");
      return { ...response, body: new TextEncoder().encode("a copy") };
    },
  })),
  plugin("describing", {}, () => ({
    access: ({ request, original, otherPaths, otherMethods }) =>
      Response.json({ url: request?.url ?? null, cf: request?.cf ?? null, original, otherPaths, otherMethods }),
  })),
  plugin("serving", {}, () => ({}), {
    endpoint: { method: "GET", path: "/served", handle: () => new Response("by the plugin") },
  }),
];

const gateway = createGateway({ plugins });

export default {
  fetch: (request, env, context) => gateway.fetch(new Request(request, { cf: { colo: "AMS" } }), env, context),
};
