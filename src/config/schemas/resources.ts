import * as z from "zod";
import type { Kind } from "../records.ts";
import { addressRange, descriptive, id, method, plugins, timeouts, timestamps, unsupported } from "./fields.ts";
import { upstreamSchema } from "./upstream.ts";

const NO_LUA = "Lua; write a plugin in TypeScript";
const identified = { id: id.optional(), ...timestamps };

const uri = z
  .string()
  .max(4096)
  .regex(/^(?:\/|\*$)/, "expected a path that starts with /")
  .regex(/^[^*]*(?:\*|\/\*\w+)?$/, "* may stand only at the end; use :name for a segment")
  .refine((pattern) => !/\/:[^/]*\*/.test(pattern), "a :name segment cannot hold a *");

const host = z
  .string()
  .max(255)
  .regex(/^(?:\*|\*?[\w.-]+|\[[0-9a-fA-F:.]+\])$/, "expected a host name without a port; it may start with *");

const target = {
  plugins: plugins.optional(),
  upstream: upstreamSchema.optional(),
  upstream_id: id.optional(),
  hosts: z.array(host).min(1).optional(),
  enable_websocket: z.boolean().optional(),
  script: unsupported(NO_LUA),
};

const route = z
  .strictObject({
    ...identified,
    ...descriptive,
    ...target,
    uri: uri.optional(),
    uris: z.array(uri).min(1).optional(),
    host: host.optional(),
    methods: z.array(method).optional(),
    remote_addr: addressRange.optional(),
    remote_addrs: z.array(addressRange).min(1).optional(),
    vars: z.array(z.unknown()).optional(),
    priority: z.int().optional(),
    status: z.literal([0, 1]).optional(),
    timeout: timeouts.optional(),
    service_id: id.optional(),
    plugin_config_id: id.optional(),
    filter_func: unsupported("Lua; use vars"),
    script_id: unsupported(NO_LUA),
  })
  .superRefine((fields, context) => {
    const refuse = (message: string) => context.addIssue({ code: "custom", message });
    for (const name of ["uri", "host", "remote_addr"] as const) {
      if (fields[name] !== undefined && fields[`${name}s`]) refuse(`only one of ${name} or ${name}s is allowed`);
    }
    if (fields.uri === undefined && !fields.uris) refuse('property "uri" or "uris" is required');
    if ((fields.plugins ?? fields.upstream ?? fields.upstream_id ?? fields.service_id) === undefined) {
      refuse("one of plugins, upstream, upstream_id or service_id is required");
    }
  });

const pluginSet = z.strictObject({ ...identified, ...descriptive, plugins });

export const resourceSchemas = {
  routes: route,
  services: z.strictObject({ ...identified, ...descriptive, ...target }),
  upstreams: upstreamSchema,
  plugin_configs: pluginSet,
  global_rules: z.strictObject({ ...identified, plugins }),
  plugin_metadata: z.record(z.string(), z.unknown()),
  consumer_groups: pluginSet,
  consumers: z.strictObject({
    username: z.string().regex(/^[a-zA-Z0-9_-]{1,256}$/),
    ...timestamps,
    desc: descriptive.desc,
    labels: descriptive.labels,
    group_id: id.optional(),
    plugins: plugins.optional(),
  }),
  credentials: z.strictObject({
    ...identified,
    ...descriptive,
    plugins: plugins.refine((set) => Object.keys(set).length <= 1, "a credential holds one plugin").optional(),
  }),
} satisfies Record<Kind, z.ZodType>;

export type ResourceValues = { [K in Kind]: z.input<(typeof resourceSchemas)[K]> };
