import { setTimeout as pause } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { underLoad } from "./load.ts";

const BODY = "x".repeat(40_000);
const answer = (request, response) => {
  if (request.url.endsWith("/chunked")) response.write("");
  response.end(BODY);
};
const resetMidBody = (request, response) => {
  if (request.url === "/status") return response.end();
  if (!request.url.endsWith("/chunked")) response.setHeader("content-length", BODY.length);
  response.write(BODY.slice(0, 20_000), () => setTimeout(() => request.socket.resetAndDestroy(), 5));
};

const gateway = useGateway({ isolates: 4, discardLogs: true });
const [well, ...others] = [useOrigin(answer), useOrigin(answer), useOrigin(answer)];

const FAULTS = {
  killed: () => Promise.all([...others.map((node) => node.stop()), pause(4000)]),
  hung: () => Promise.all([...others.map((node) => node.behave("hang")), pause(5000)]),
  "resetting mid-body": () => Promise.all([...others.map((node) => node.behave(resetMidBody)), pause(4000)]),
  async flapping() {
    for (let flap = 0; flap < 30; flap++) {
      const node = others[flap % 2];
      await (flap % 4 < 2 ? node.stop() : node.start());
      await pause(50 + Math.random() * 500);
    }
  },
};

describe.each(["namedNode", "node"])("nodes given by %s", (form) => {
  test.each(Object.keys(FAULTS))(
    "with two of three %s, no GET fails before its response, no POST runs twice, and no cut body looks whole",
    async (fault) => {
      const all = [well, ...others];
      await Promise.all(all.map((node) => node.restore()));
      const id = `${form}-${fault.replace(" ", "-")}`;
      const upstream = {
        nodes: Object.fromEntries(all.map((node) => [node[form], 1])),
        timeout: { connect: 1, send: 1, read: 1 },
        checks: { active: { http_path: "/status" }, passive: {} },
      };
      for (const isolate of gateway.isolates) await isolate.put(`routes/${id}`, { uri: `/${id}/*`, upstream });

      const gets = [];
      let posts = 0;
      const clients = gateway.isolates.flatMap((isolate) => [
        ...["sized", "chunked"].map((framing) => async () => {
          const { status, complete, body } = await isolate.raw(`/${id}/${framing}`);
          gets.push({ status, complete, whole: body.length === BODY.length });
        }),
        () => isolate.raw(`/${id}/sized`, { method: "POST", body: `order ${posts++}` }),
      ]);
      await underLoad(clients, 90, async () => {
        await expect.poll(() => gets.length).toBeGreaterThan(100);
        await FAULTS[fault]();
        const mendedAt = Date.now();
        for (const node of others) await node.start().then(() => node.behave());
        for (const node of others)
          await expect
            .poll(() => node.requests.some(({ url, time }) => url !== "/status" && time > mendedAt))
            .toBe(true);
      });
      await gateway.admin("DELETE", `routes/${id}`);

      const orders = all.flatMap(({ requests }) =>
        requests.filter(({ method, body }) => method === "POST" && body.length > 0).map(({ body }) => String(body)),
      );
      const cut = gets.filter(({ whole }) => !whole);
      console.log(
        `${gets.length} GETs, ${cut.length} cut after they began; ${orders.length} of ${posts} POSTs arrived`,
      );
      expect(gets.filter(({ status }) => status !== 200)).toEqual([]);
      expect(cut.filter(({ complete }) => complete)).toEqual([]);
      if (fault === "resetting mid-body") expect(cut.length).toBeGreaterThan(0);
      expect(new Set(orders).size).toBe(orders.length);
    },
  );
});
