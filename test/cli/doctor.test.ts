import { describe, expect, onTestFinished, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";
import { closedPort, startOrigin } from "../support/origin.ts";
import { envFor, pulsegate } from "./run.ts";

const [good, sick] = [useOrigin(), useOrigin(500)];

async function doctor(gateway) {
  const { code, stdout, stderr } = await pulsegate("doctor --json", { env: envFor(gateway) });
  expect(stderr).toBe("");
  const findings = JSON.parse(stdout);
  const problems = findings.filter(({ level }) => level === "problem");
  expect(problems.filter(({ advice }) => !advice)).toEqual([]);
  return { code, stdout, findings, problems: problems.map(({ message }) => message) };
}

describe("on a gateway that has its keys and bindings", () => {
  const gateway = useServer(() => startFaultyGateway({ vars: { TOKEN: '{"a": "hunter2"}' } }));

  test("it finds no problem where there is none", async () => {
    await gateway.put("configs", { upstreams: [{ id: "web", nodes: { [sick.node]: 1 }, checks: { passive: {} } }] });
    const { code, stdout } = await pulsegate("doctor", { env: envFor(gateway) });
    expect(stdout).toMatch(/^ok +KV is level with the store.*^ok +upstreams\/web: \S+ is reached.*has no problem/ms);
    expect(code).toBe(0);
  });

  test("it names what the configuration needs and the nodes that fail, and changes nothing", async () => {
    const dead = `127.0.0.1:${await closedPort()}`;
    const headers = { a: "$ENV://TOKEN/a", b: "$ENV://TOKEN/b", c: "$ENV://LOST" };
    await gateway.put("configs", {
      routes: [
        {
          id: "a",
          uri: "/a",
          plugins: { "proxy-rewrite": { headers } },
          upstream: { nodes: { [good.node]: 1 }, binding: "TUNNEL" },
        },
      ],
      upstreams: [
        {
          id: "web",
          nodes: { [good.node]: 1, [sick.node]: 1, [dead]: 1 },
          checks: { active: { unhealthy: { http_failures: 1, tcp_failures: 1 } } },
        },
      ],
    });
    const state = async () => [(await gateway.admin("GET", "revisions")).body, (await gateway.control("GET")).body];
    const before = await state();
    const { code, problems, stdout } = await doctor(gateway);
    expect(problems).toEqual([
      "$ENV://TOKEN/b does not resolve. It is needed by routes/a.",
      "$ENV://LOST does not resolve. It is needed by routes/a.",
      "The binding TUNNEL is missing. It is needed by routes/a.",
      `upstreams/web: ${sick.node} is reached, but does not pass its probe (status 500).`,
      `upstreams/web: ${dead} cannot be reached (connection failed).`,
    ]);
    expect([code, stdout.includes("hunter2")]).toEqual([1, false]);
    expect(await state()).toEqual(before);
  });

  test("it asks every node of a large upstream", async () => {
    const origins = await Promise.all(Array.from({ length: 13 }, () => startOrigin()));
    onTestFinished(() => Promise.all(origins.map((origin) => origin.stop())));
    const nodes = Object.fromEntries(origins.map(({ node }) => [node, 1]));
    await gateway.put("configs", { upstreams: [{ id: "web", nodes, checks: { passive: {} } }] });
    await doctor(gateway);
    expect(origins.map(({ requests }) => requests.map(({ method }) => method).join())).toEqual(Array(13).fill("HEAD"));
  });

  test("it says how far KV is behind a store that cannot publish", async () => {
    await gateway.put("configs", { routes: [] });
    expect((await doctor(gateway)).problems).toEqual([]);
    gateway.inject(({ type }) => (type === "kv.put" ? { error: "KV PUT failed: 429" } : undefined));
    for (const id of ["a", "b"]) await gateway.put(`routes/${id}`, { uri: `/${id}`, plugins: {} });
    expect((await doctor(gateway)).problems).toEqual([
      expect.stringMatching(/^KV is 2 revisions and \d+ s behind the store/),
    ]);
  });
});

describe("on a gateway that lacks them", () => {
  const gateway = useGateway({ withoutObjects: true, vars: { DATA_KEY: undefined, VIEWER_KEY: undefined } });

  test("it names each key and binding", async () => {
    const { code, problems, findings } = await doctor(gateway);
    expect(code).toBe(1);
    for (const name of ["DATA_KEY", "CONFIG_STORE", "UPSTREAM_HEALTH", "RATE_LIMITER"])
      expect(problems.join()).toContain(name);
    expect(findings).toContainEqual(
      expect.objectContaining({ level: "note", message: expect.stringContaining("VIEWER_KEY") }),
    );
  });

  test("a closed Admin API is a finding", async () => {
    await gateway.restart({ vars: { ADMIN_KEY: undefined } });
    expect(await doctor(gateway)).toMatchObject({ code: 1, problems: [expect.stringContaining("no ADMIN_KEY")] });
  });
});

describe("on a gateway without the RELAY binding", () => {
  const gateway = useGateway({ relays: false });

  test("it says that traffic totals need it, and how to add it", async () => {
    const { code, findings } = await doctor(gateway);
    expect(findings).toContainEqual({
      level: "note",
      message: expect.stringMatching(/RELAY is missing, so no traffic totals are kept.*\/v1\/traffic/),
      advice: expect.stringContaining('name = "RELAY" and class_name = "Relay"'),
    });
    expect(code).toBe(0);
  });
});
