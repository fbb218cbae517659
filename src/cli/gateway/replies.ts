import * as z from "zod";
import type { Explanation } from "../../admin/explain/contract.ts";
import { childOf } from "../../support/json.ts";

/** What the commands read of a gateway's replies. */

export const configuration = z.looseObject({ routes: z.array(z.unknown()) });
export const written = z.object({ revision: z.int(), warnings: z.array(z.string()).default([]) });
export const reencrypted = written.extend({
  resources: z.int(),
  history: z.int(),
  old_key_can_go: z.boolean(),
  message: z.string(),
});
const objection = z.object({ resource_type: z.string(), index: z.int().optional(), error: z.string() });
export const failure = z.object({
  error_msg: z.string(),
  description: z.string().optional(),
  errors: z.array(objection).default([]),
});
export const summary = z.object({
  revision: z.int(),
  time: z.string(),
  cause: z.string().optional(),
  author: z.string().optional(),
  message: z.string().optional(),
  total: z.int(),
  changes: z.array(z.object({ key: z.string(), action: z.string() })),
});
const resource = z.record(z.string(), z.unknown()).nullable();
export const revisionDetail = z.object({
  changes: z.array(z.object({ key: z.string(), before: resource, after: resource })),
});
// Loose, so that `status --json` passes on what a newer gateway adds.
export const node = z.looseObject({
  id: z.string(),
  status: z.string(),
  override: z.string().nullish(),
  changed_at: z.string().nullish(),
  cause: z.string().nullish(),
  latency_ms: z.number().nullish(),
  last_probe: z.looseObject({ counted_as: z.string(), detail: z.string() }).nullish(),
});
export const checker = z.looseObject({
  name: z.string(),
  running: z.boolean().optional(),
  nodes: z.array(node),
  error_msg: z.string().optional(),
});

const figures = z.object({
  requests: z.number(),
  errors: z.number(),
  p50: z.number().nullable(),
  p99: z.number().nullable(),
});
export const traffic = z.object({
  routes: z.array(figures.extend({ route: z.string().nullable() })),
  nodes: z.array(figures.extend({ upstream: z.string(), node: z.string() })),
});

export const explanation = z.custom<Explanation>((body) => Array.isArray(childOf(body, "candidates")));
const findings = z.array(
  z.object({ level: z.enum(["ok", "note", "problem"]), message: z.string(), advice: z.string().optional() }),
);
export const diagnosis = z.object({ findings, upstreams: z.array(z.string()) });
export const nodeDiagnosis = z.object({ findings, next: z.int().optional() });

export type Objection = z.output<typeof objection>;
export type Revision = z.output<typeof summary>;
export type Checker = z.output<typeof checker>;

export type Figures = z.output<typeof figures>;
export type Traffic = z.output<typeof traffic>;
export type CheckedNode = z.output<typeof node>;
export type RevisionChange = z.output<typeof revisionDetail>["changes"][number];
