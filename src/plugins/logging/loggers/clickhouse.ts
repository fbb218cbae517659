import * as z from "zod";
import { definePlugin, fields } from "../../../plugin-api/index.ts";
import { call, expectStatus, JSON_TYPE, mergeHeaders, rotation, textOf } from "./calls.ts";
import { createLogger } from "./logger.ts";
import { bodyFields, commonFields, reviewLogger, seconds, sharedDefinition, withEndpoints } from "./schema.ts";

/** It becomes part of a statement. */
const TABLE = /^(?:(?:\w+|`[\w .-]+`|"[\w .-]+")(?:\.(?!$)|$)){0,2}$/;

export const clickhouseLogger = definePlugin({
  name: "clickhouse-logger",
  priority: 398,
  schema: withEndpoints(fields.httpUri, {
    user: fields.headerValue,
    password: fields.headerValue,
    database: fields.headerValue,
    logtable: z.string().regex(TABLE, "expected a table's name, such as logs, db.logs or `access-logs`"),
    timeout: seconds.default(3),
    ...commonFields,
    ...bodyFields,
  }),
  ...sharedDefinition,
  secretFields: ["password"],
  review: (config) => [
    ...reviewLogger(config, config.timeout),
    ...(config.logtable ? [] : [{ path: ["logtable"], message: "names no table, so nothing can be inserted" }]),
  ],
  create(config, setting) {
    const nextEndpoint = rotation(config);
    const headers = mergeHeaders(JSON_TYPE, {
      "x-clickhouse-user": config.user,
      "x-clickhouse-key": config.password,
      "x-clickhouse-database": config.database,
    });
    return createLogger(config, setting, {
      timeout: config.timeout * 1000,
      async send(lines, signal) {
        const statement = `INSERT INTO ${config.logtable} FORMAT JSONEachRow ${lines.join(" ")}`;
        const reply = await call(nextEndpoint(), headers, statement, signal);
        const code = reply.ok ? undefined : /^Code: (\d+)/.exec(await textOf(reply))?.[1];
        expectStatus(reply, 299, code && `, with ClickHouse's error code ${code}`);
      },
    });
  },
});
