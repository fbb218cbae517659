import { Hono } from "hono";
import { LIMITS } from "../config/limits.ts";
import { keyOf, publicKeyOf, type StoredRecord } from "../config/records.ts";
import { parseSnapshot } from "../config/snapshot.ts";
import { callStore } from "../config/store/client.ts";
import type { Receipt, RevisionSummary } from "../config/store/contract.ts";
import { actionOf } from "../config/store/contract.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { JsonObject } from "../support/json.ts";
import { mask } from "../validation/credentials.ts";
import { LISTS, toDocument, warningsOnEmptyGateway } from "../validation/document.ts";
import { checkDocument, warningsAfter } from "./checking.ts";
import { isYaml, readDocument } from "./document-body.ts";
import { reencrypt } from "./reencrypt.ts";
import { AdminError, badRequest, json, keyNotFound, withWarnings, wrongMethod } from "./replies.ts";
import {
  type AdminContext,
  type AdminEnv,
  commit,
  orphanWarnings,
  publishingWarnings,
  readable,
  validatorOf,
} from "./scope.ts";

const MOST_WARNINGS = 200;

async function validate(c: AdminContext, document: JsonObject) {
  const { submissions, problems, warnings } = await checkDocument(c, document);
  if (problems.length === 0) return { submissions, warnings };
  const errors = problems.map(({ list, id, index, text }) => ({
    resource_type: list,
    resource_id: id,
    index,
    error: text,
  }));
  throw new AdminError(400, { error_msg: "Configuration validation failed", errors });
}

function expectedRevision(c: AdminContext): { ifRevision?: number } {
  const header = c.req.header("if-match")?.trim();
  if (header === undefined || header === "*") return {};
  // Cloudflare weakens an ETag when it compresses the response.
  const [, revision] = /^(?:W\/)?"?(\d{1,15})"?$/.exec(header) ?? [];
  if (revision === undefined) throw badRequest("invalid If-Match: expected a revision, as in the ETag of GET /configs");
  return { ifRevision: Number(revision) };
}

function atRevision(revision: number, response: Response): Response {
  response.headers.set("etag", `"${revision}"`);
  return response;
}

function committed(c: AdminContext, receipt: Receipt, warnings: string[]): Response {
  const { revision } = receipt;
  const all = [...publishingWarnings(receipt), ...warnings, ...warningsAfter(c, receipt)].slice(0, MOST_WARNINGS);
  return atRevision(revision, json(200, { revision, ...withWarnings(all) }));
}

/** An old revision can hold credentials under a key that has since left the ring. */
function unreadableCredentials(c: AdminContext, { revision, update }: Receipt): string[] {
  return (typeof update === "string" ? parseSnapshot(update).records : update.written)
    .filter((record) => record.modifiedIndex === revision)
    .flatMap((record) => readable(c, record).warnings.map((warning) => `${keyOf(record)}: ${warning}`));
}

function revisionOf(c: AdminContext): number {
  const text = c.req.param("revision") ?? "";
  if (!/^\d{1,15}$/.test(text)) throw badRequest("invalid revision: expected a whole number");
  return Number(text);
}

const presentSummary = ({ revision, time, cause, author, message, total, changes }: RevisionSummary) => ({
  revision,
  time: new Date(time).toISOString(),
  cause,
  author,
  message,
  total,
  changes,
});

export const wholeConfigRoutes = new Hono<AdminEnv>()
  .get("/configs", async (c) => {
    const { revision, records } = parseSnapshot(await callStore(c.env, (store) => store.snapshot()));
    records.sort((one, other) => one.createdIndex - other.createdIndex || (one.id < other.id ? -1 : 1));
    const asStored = c.var.role === "admin" && c.req.query("encrypted") === "true";
    const document = toDocument(
      asStored ? records : records.map((record) => ({ ...record, value: readable(c, record).value })),
    );
    if (!isYaml(c.req.header("accept"))) return atRevision(revision, json(200, document));
    return atRevision(
      revision,
      new Response((await import("./yaml.ts")).toYaml(document), { headers: { "content-type": "application/yaml" } }),
    );
  })
  .put("/configs", async (c) => {
    const { document, expiries } = await readDocument(c);
    const { submissions, warnings } = await validate(c, document);
    if (!LISTS.some((list) => Array.isArray(document[list]))) {
      throw badRequest('the body names no list; to empty the gateway send {"routes": []}');
    }
    const drafts = submissions.map((draft) =>
      expiries?.has(keyOf(draft)) ? { ...draft, expiresAt: expiries.get(keyOf(draft)) } : draft,
    );
    return committed(c, await commit(c, { type: "replace", drafts, ...expectedRevision(c) }), warnings);
  })
  .post("/configs/validate", async (c) => {
    const { submissions, warnings } = await validate(c, (await readDocument(c)).document);
    // Unasked, the reply is APISIX's.
    if (c.req.query("warnings") !== "true") return json(200, {});
    const related = warningsOnEmptyGateway(submissions, validatorOf(c), new URL(c.req.url));
    return json(200, withWarnings([...warnings, ...related].slice(0, LIMITS.problemsPerDocument)));
  })
  .get("/revisions", async (c) => {
    // The console polls with HEAD, for the ETag alone.
    const most = c.req.raw.method === "HEAD" ? 0 : LIMITS.revisionsKept;
    const { revision, list, orphans } = await callStore(c.env, (store) => store.revisions(most));
    return atRevision(
      revision,
      json(200, { total: list.length, list: list.map(presentSummary), ...withWarnings(orphanWarnings(orphans)) }),
    );
  })
  .get("/revisions/:revision", async (c) => {
    const revision = revisionOf(c);
    const detail = await callStore(c.env, (store) => store.revision(revision));
    if (!detail) throw new GatewayError(404, `revision ${revision} is not among those kept`);
    // Masked for the admin too: an old credential may still be valid somewhere.
    const show = (record: StoredRecord | undefined) =>
      record ? mask(record, record.value, c.var.isolate.plugins) : null;
    const changes = detail.records.map(({ before, after }) => ({
      key: publicKeyOf((before ?? after) as StoredRecord),
      action: actionOf(before, after),
      before: show(before),
      after: show(after),
    }));
    return json(200, { ...presentSummary(detail), changes });
  })
  .post("/revisions/:revision/restore", async (c) => {
    const receipt = await commit(c, { type: "restore", revision: revisionOf(c), ...expectedRevision(c) });
    return committed(c, receipt, unreadableCredentials(c, receipt));
  })
  .post("/reencrypt", reencrypt)
  .all("/reencrypt", wrongMethod)
  .all("/configs", wrongMethod)
  .all("/configs/validate", wrongMethod)
  .all("/revisions", wrongMethod)
  .all("/revisions/:revision", wrongMethod)
  .all("/revisions/:revision/restore", wrongMethod)
  .get("/ssls", () => json(200, { total: 0, list: [] }))
  .all("/ssls/*", (c) => {
    if (["GET", "HEAD", "DELETE"].includes(c.req.method)) throw keyNotFound();
    throw badRequest(
      "ssls are not supported: Cloudflare ends TLS before a request reaches the gateway, so add certificates there",
    );
  });
