export const IAM = {
  accesskey: "AKIDEAST",
  secretkey: "east-signing-secret",
  aws_region: "eu-west-1",
  service: "lambda",
};

/** Answering again, with nothing recorded. */
export async function restore(...standIns) {
  for (const standIn of standIns) {
    await standIn.setMode("ok");
    standIn.invocations.length = 0;
  }
}

export const ROLE = "arn:aws:iam::123456789012:role/orders";

/** An upstream's nodes, each preferred to the next. */
export const inOrder = (...functions) =>
  functions.map((each, index) => ({ weight: 1, priority: -index, function: each }));

/** Probes that settle a node's health with one result. */
export const QUICK_PROBES = {
  active: {
    http_path: "/status",
    timeout: 10,
    healthy: { successes: 1 },
    unhealthy: { http_failures: 1, tcp_failures: 1, timeouts: 1 },
  },
};

/** The latest line of the gateway's log that holds `text`, parsed. */
export const logged = (gateway, text) => JSON.parse(gateway.logs.findLast((line) => line.includes(text)) ?? "null");

/**
 * Gateway options that stand in for oidc_tokens bindings, which miniflare lacks.
 * `issuers` gives each binding's name and the function that makes its next token.
 */
export function oidcBindings(issuers) {
  const script = `import { WorkerEntrypoint } from "cloudflare:workers";
    export default class extends WorkerEntrypoint {
      async getToken() { return (await this.env.ISSUER.fetch("http://issuer.test")).text(); }
    }`;
  const names = Object.keys(issuers);
  return {
    serviceBindings: Object.fromEntries(names.map((name) => [name, `issuer-${name}`])),
    workers: names.map((name) => ({
      name: `issuer-${name}`,
      modules: true,
      script,
      compatibilityDate: "2026-01-01",
      serviceBindings: { ISSUER: async () => new Response(await issuers[name]()) },
    })),
  };
}

/** Stores a route whose nodes are probed. Probing starts with the first request, so one is sent. */
export async function startProbing(gateway, upstream) {
  await gateway.put("routes/probed", { uri: "/probed", upstream: { checks: QUICK_PROBES, ...upstream } });
  await gateway.raw("/probed").catch(() => {});
  return {
    nodes: async () => (await gateway.control("GET", "routes/probed")).body.nodes,
    stop: () => gateway.admin("DELETE", "routes/probed"),
  };
}
