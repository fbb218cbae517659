import * as z from "zod";
import { refusal } from "../../plugin-api/helpers/index.ts";
import { definePlugin } from "../../plugin-api/index.ts";

const hosts = z
  .array(z.string().regex(/^(?:\*|\*?[\w.-]+|\[[0-9a-fA-F:]+\])$/, "expected a host without a port, as *.example.com"))
  .min(1);

const plain = (host: string) => host.toLowerCase().replace(/\.$/, "");

function hostOf(referer: string | null): string | undefined {
  const url = URL.parse(referer ?? "");
  return url && /^https?:$/.test(url.protocol) ? plain(url.hostname) : undefined;
}

export const refererRestriction = definePlugin({
  name: "referer-restriction",
  priority: 2990,
  schema: z
    .object({
      whitelist: hosts.optional(),
      blacklist: hosts.optional(),
      bypass_missing: z.boolean().default(false),
      message: z.string().min(1).max(1024).default("Your referer host is not allowed"),
    })
    .refine((config) => !config.whitelist !== !config.blacklist, "needs exactly one of whitelist and blacklist"),
  review: ({ whitelist = [] }) =>
    whitelist.flatMap((host, index) =>
      /^\*[^.]/.test(host)
        ? { path: ["whitelist", index], message: `also lets in bad${host.slice(1)}; write *.${host.slice(1)}` }
        : [],
    ),
  create({ whitelist, blacklist = [], bypass_missing, message }) {
    const listed = (whitelist ?? blacklist).map(plain);
    const names = new Set(listed);
    const endings = listed.filter((host) => host.startsWith("*")).map((host) => host.slice(1));
    const isListed = (host: string) => names.has(host) || endings.some((ending) => host.endsWith(ending));
    return {
      access({ headers }) {
        const host = hostOf(headers.get("referer"));
        const mayPass = host === undefined ? bypass_missing : isListed(host) === (whitelist !== undefined);
        return mayPass ? undefined : refusal(403, message);
      },
    };
  },
});
