import * as z from "zod";
import { compileHeaderEdits } from "../../../plugin-api/helpers/header-edits.ts";
import { holdBack } from "../../../plugin-api/helpers/hold-back.ts";
import { MAX_SECONDS, remember, textReply } from "../../../plugin-api/helpers/index.ts";
import { compileTemplate, definePlugin, type Exchange, fields, type Template } from "../../../plugin-api/index.ts";
import { escapeMarkup, largestSizeOf, type Sample, sampleObject, toXml } from "./sample.ts";

const MOST_VALUES = 10_000;

const asJson = (sample: Sample) => JSON.stringify(sample);
const asXml = (sample: Sample) => toXml("data", sample);
const FORMATS = new Map([
  ["application/json", asJson],
  ["text/plain", asJson],
  ["application/xml", asXml],
  ["text/xml", asXml],
  ["text/html", (sample: Sample) => `<pre>${escapeMarkup(asJson(sample))}</pre>`],
]);

const formatOf = (contentType: string) => FORMATS.get(contentType.replace(/;.*/, "").trim().toLowerCase());

const schema = z
  .object({
    response_example: z.string().optional(),
    response_schema: z
      .record(z.string(), z.unknown())
      .refine(
        (shape) => largestSizeOf(shape) <= MOST_VALUES,
        `could give more than ${MOST_VALUES} values; nest fewer arrays`,
      )
      .optional(),
    response_status: fields.status.default(200),
    response_headers: z.record(fields.headerName, z.union([fields.headerValue, z.number()])).default({}),
    content_type: fields.headerValue
      .refine(formatOf, "unsupported content type!")
      .default("application/json;charset=utf8"),
    delay: z.int().min(0).max(MAX_SECONDS).default(0),
    with_mock_header: z.boolean().default(true),
  })
  .refine(
    (config) => config.response_example !== undefined || config.response_schema,
    "one of response_example and response_schema is required",
  );

function compileBody(config: z.output<typeof schema>): (exchange: Exchange) => string {
  const format = formatOf(config.content_type) ?? asJson;
  // A variable holds what the client sent, which must not become markup.
  if (config.response_example !== undefined)
    return compileTemplate(config.response_example, format === asJson ? undefined : escapeMarkup).render;
  const templates = new Map<string, Template>();
  const templateOf = (text: string) => remember(templates, text, () => compileTemplate(text));
  return (exchange) => format(sampleObject(config.response_schema, (text) => templateOf(text).render(exchange)));
}

export const mocking = definePlugin({
  name: "mocking",
  priority: 10900,
  templateFields: ["response_example", "response_schema", "response_headers"],
  schema,
  review: (config) =>
    config.response_example !== undefined && config.response_schema
      ? [{ path: ["response_schema"], message: "has no effect beside response_example; remove one of them" }]
      : [],
  create(config) {
    const bodyOf = compileBody(config);
    const setHeaders = compileHeaderEdits({ set: config.response_headers });
    return {
      async access(exchange) {
        if (config.delay > 0) await holdBack(exchange, config.delay * 1000);
        const reply = textReply(config.response_status, bodyOf(exchange), config.content_type);
        if (config.with_mock_header) reply.headers.set("x-mock-by", "Pulsegate");
        setHeaders(reply.headers, exchange);
        return reply;
      },
    };
  },
});
