import { afterAll, expect, test } from "vitest";
import { importHooksTrusting, startTlsOrigin } from "../support/tls.ts";
import { checkedUpstream, quickProbes } from "./setup.ts";

const NAMES = ["DNS:localhost", "DNS:node.example"];
const trusted = await startTlsOrigin(NAMES);
const stranger = await startTlsOrigin(NAMES);
const gateway = (await importHooksTrusting(trusted)).useGateway();
afterAll(() => Promise.all([trusted.stop(), stranger.stop()]));

/** With 200 as the bad status, every probe leaves a cause that tells how far it got. */
const judging = {
  healthy: { http_statuses: [204] },
  unhealthy: { http_statuses: [200], http_failures: 1, tcp_failures: 1 },
};

test.for([
  ["a named node", trusted.namedNode, undefined, "probe: status 200"],
  ["an address, under the name in host", trusted.node, "node.example", "probe: status 200"],
  ["a certificate for another name", trusted.node, "other.example", "probe: connection failed"],
  ["an unknown authority, by name", stranger.namedNode, undefined, "probe: connection failed"],
  ["an unknown authority, by address", stranger.node, "node.example", "probe: connection failed"],
])("an https probe of %s", async ([, node, host, cause]) => {
  const checks = { active: quickProbes({ type: "https", always: true, host, ...judging }) };
  const upstream = await checkedUpstream(gateway, { nodes: { [node]: 1 }, checks });
  await expect.poll(async () => (await upstream.node({ node })).cause).toBe(cause);
});
