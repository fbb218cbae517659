import { type Address, keyOf, type StoredRecord } from "../config/records.ts";
import { readSecretsOf } from "../config/secrets-store/read-ahead.ts";
import { parseSnapshot } from "../config/snapshot.ts";
import { callStore } from "../config/store/client.ts";
import type { Receipt } from "../config/store/contract.ts";
import type { Isolate } from "../pipeline/isolate.ts";
import { remember } from "../support/bounded-map.ts";
import type { JsonObject } from "../support/json.ts";
import { prepareDocument } from "../validation/document.ts";
import type { Problem } from "../validation/problems.ts";
import { Catalog } from "../validation/relations/catalog.ts";
import { allRelationWarnings, relationWarnings } from "../validation/relations/index.ts";
import { prepareSubmission, type Validator } from "../validation/submission.ts";
import { type AdminContext, validatorOf } from "./scope.ts";

/** Reads the store only when a problem would be none for a value that is already there. */
async function checkSparingStored<Result extends { problems: Problem[] }>(
  c: AdminContext,
  sent: JsonObject,
  check: (validator: Validator) => Result,
  readStored: () => Promise<StoredRecord[]>,
): Promise<Result> {
  await readSecretsOf(sent, c.env, c.executionCtx);
  const result = check(validatorOf(c));
  if (!result.problems.some((problem) => problem.sparesStored)) return result;
  const values = new Map((await readStored()).map((record) => [keyOf(record), record.value]));
  return check({ ...validatorOf(c), stored: (address) => values.get(keyOf(address)) });
}

export const checkWrite = (c: AdminContext, address: Address, value: JsonObject) =>
  checkSparingStored(
    c,
    value,
    (validator) => prepareSubmission(address, value, validator),
    async () => [(await callStore(c.env, (store) => store.get(address))) ?? []].flat(),
  );

export const checkDocument = (c: AdminContext, document: JsonObject) =>
  checkSparingStored(
    c,
    document,
    (validator) => prepareDocument(document, validator),
    async () => parseSnapshot(await callStore(c.env, (store) => store.snapshot())).records,
  );

/** Only an isolate that takes writes has one. */
const catalogs = new WeakMap<Isolate, Catalog>();

/** What cannot work among the resources after a write: those about the one written, or all for a whole configuration. */
export function warningsAfter(c: AdminContext, { record }: Receipt): string[] {
  const { isolate } = c.var;
  const configuration = isolate.cache.peek(c.env, c.executionCtx);
  if (!configuration) return [];
  const catalog = remember(catalogs, isolate, () => new Catalog());
  catalog.follow(configuration);
  const scene = { catalog, plugins: isolate.plugins, adminUrl: URL.parse(c.req.url) ?? undefined };
  return record ? relationWarnings(record, scene) : allRelationWarnings(scene);
}
