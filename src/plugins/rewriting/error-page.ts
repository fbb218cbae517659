import * as z from "zod";
import { replaceBody, toBytes } from "../../plugin-api/helpers/index.ts";
import { definePlugin, fields } from "../../plugin-api/index.ts";

const PAGE_NAME = /^error_(?:40[4-9]|4[1-9]\d|5\d\d)$/;
const TITLES: Record<number, string> = {
  404: "404 Not Found",
  500: "500 Internal Server Error",
  502: "502 Bad Gateway",
  503: "503 Service Unavailable",
};

const page = z.object({ body: z.string().optional(), content_type: fields.headerValue.default("text/html") });

const metadataSchema = z
  .object({ enable: z.boolean().default(false) })
  .catchall(page)
  .superRefine((metadata, context) => {
    for (const name of Object.keys(metadata).filter((key) => key !== "enable" && !PAGE_NAME.test(key)))
      context.addIssue({ code: "custom", path: [name], message: "expected error_ and a status from 404 to 599" });
  });

const defaultBody = (title: string | undefined) =>
  title && `<!doctype html>\n<html><head><title>${title}</title></head><body><h1>${title}</h1></body></html>\n`;

export const errorPage = definePlugin({
  name: "error-page",
  priority: 450,
  schema: z.object({}),
  metadataSchema,
  create(_config, setting) {
    const { enable, ...declared } = setting.metadata() ?? { enable: false };
    if (!enable) return {};
    const pages = new Map<number, { bytes: Uint8Array; type: string }>();
    for (const [name, { body, content_type: type }] of Object.entries<z.output<typeof page>>(declared)) {
      const status = Number(name.slice("error_".length));
      const text = body ?? defaultBody(TITLES[status]);
      if (text) pages.set(status, { bytes: toBytes(text), type });
    }
    return {
      response(_exchange, reply) {
        const chosen = reply.isFromUpstream ? undefined : pages.get(reply.status);
        if (!chosen) return;
        replaceBody(reply, chosen.bytes);
        reply.headers.set("content-type", chosen.type);
      },
    };
  },
});
