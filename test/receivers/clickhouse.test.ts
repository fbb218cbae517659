import { expect, test } from "vitest";
import { inTurn, logged, useBench } from "../plugins/support.ts";
import { useServer } from "../support/hooks.ts";
import { ACCOUNT, startClickHouse } from "./clickhouse.ts";

const clickhouse = useServer(startClickHouse);
const { gateway, route, call } = useBench();

const log_format = { n: "$arg_n", status: "$status", seconds: "$request_time", query: "$args", body: "$request_body" };

const routeInto = (logtable, config = {}) => {
  const server = { endpoint_addrs: [clickhouse.url], ...ACCOUNT, database: "default" };
  return route({ "clickhouse-logger": { ...server, logtable, log_format, inactive_timeout: 1, ...config } });
};

const createTable = (name) =>
  clickhouse.query(
    `CREATE TABLE ${name} (n String, status UInt16, seconds Float64, query String, body String, route_id String) ENGINE = Memory`,
  );

test("ClickHouse stores a row for each request, whatever its body holds", async () => {
  await createTable("logs");
  const path = await routeInto("logs", { batch_max_size: 20 });
  const body = `'); DROP TABLE logs; -- "} {\n\\ \u0000 € 😀`;
  await inTurn(50, (n) => call(`${path}?n=${n}&apikey=hush`, { method: "POST", body }));
  await expect.poll(() => clickhouse.query("SELECT count(), uniqExact(n) FROM logs")).toBe("50\t50\n");
  expect(JSON.parse(await clickhouse.query("SELECT * FROM logs WHERE n = '7' FORMAT JSONEachRow"))).toEqual({
    n: "7",
    status: 200,
    seconds: expect.any(Number),
    query: "n=7&apikey=******",
    body,
    route_id: path.slice(1),
  });
});

test("a wrong password is reported by ClickHouse's code for it", async () => {
  expect((await call(await routeInto("logs", { password: "wrong" }))).status).toBe(200);
  await expect
    .poll(() => logged(gateway, "entries_dropped")[0]?.cause)
    .toBe("the receiver answered 401, with ClickHouse's error code 193");
});
