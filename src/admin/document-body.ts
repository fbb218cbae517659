import { LIMITS } from "../config/limits.ts";
import { KINDS, keyOf, type StoredRecord } from "../config/records.ts";
import { SNAPSHOT_FORMAT } from "../config/snapshot.ts";
import { isObject, type JsonObject } from "../support/json.ts";
import { toDocument } from "../validation/document.ts";
import { badRequest } from "./replies.ts";
import { parseJson, readText } from "./request-body.ts";
import type { AdminContext } from "./scope.ts";

/** A resource stands two levels down. */
const DOCUMENT_DEPTH = LIMITS.jsonDepth + 2;

export interface DocumentBody {
  document: JsonObject;
  /** By key, when each `ttl` ends. Only a snapshot tells. */
  expiries?: Map<string, number>;
}

export const isYaml = (mediaType: string | undefined): boolean => /yaml/i.test(mediaType ?? "");

const isRecord = (item: unknown): item is StoredRecord =>
  isObject(item) &&
  KINDS.some((kind) => kind === item.kind) &&
  typeof item.id === "string" &&
  isObject(item.value) &&
  (item.expiresAt === undefined || Number.isSafeInteger(item.expiresAt));

function fromSnapshot({ format, records }: JsonObject): DocumentBody {
  if (format !== SNAPSHOT_FORMAT) throw badRequest(`invalid snapshot: this release reads format ${SNAPSHOT_FORMAT}`);
  if (!Array.isArray(records) || !records.every(isRecord))
    throw badRequest("invalid snapshot: its records are damaged");
  const expiries = records.flatMap(({ expiresAt, ...address }) =>
    expiresAt ? [[keyOf(address), expiresAt] as const] : [],
  );
  return { document: toDocument(records), expiries: new Map(expiries) };
}

/** A whole configuration: a document in JSON or YAML, or a snapshot as KV holds it. */
export async function readDocument(c: AdminContext): Promise<DocumentBody> {
  const document = isYaml(c.req.header("content-type"))
    ? (await import("./yaml.ts")).parseYaml(
        await readText(c.req.raw, LIMITS.yamlBytes, " for YAML; send JSON"),
        c.var.isolate.plugins,
      )
    : parseJson(await readText(c.req.raw, LIMITS.configurationBytes), DOCUMENT_DEPTH);
  if (!isObject(document)) throw badRequest("invalid request body: expected an object that holds lists such as routes");
  return "format" in document && "records" in document ? fromSnapshot(document) : { document };
}
