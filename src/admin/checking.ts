import { type Address, keyOf, type StoredRecord } from "../config/records.ts";
import { parseSnapshot } from "../config/snapshot.ts";
import { callStore } from "../config/store/client.ts";
import type { JsonObject } from "../support/json.ts";
import { prepareDocument } from "../validation/document.ts";
import type { Problem } from "../validation/problems.ts";
import { prepareSubmission, type Validator } from "../validation/submission.ts";
import { type AdminContext, validatorOf } from "./scope.ts";

/** Reads the store only when a problem would be none for a value that is already there. */
async function checkSparingStored<Result extends { problems: Problem[] }>(
  c: AdminContext,
  check: (validator: Validator) => Result,
  readStored: () => Promise<StoredRecord[]>,
): Promise<Result> {
  const result = check(validatorOf(c));
  if (!result.problems.some((problem) => problem.sparesStored)) return result;
  const values = new Map((await readStored()).map((record) => [keyOf(record), record.value]));
  return check({ ...validatorOf(c), stored: (address) => values.get(keyOf(address)) });
}

export const checkWrite = (c: AdminContext, address: Address, value: JsonObject) =>
  checkSparingStored(
    c,
    (validator) => prepareSubmission(address, value, validator),
    async () => [(await callStore(c.env, (store) => store.get(address))) ?? []].flat(),
  );

export const checkDocument = (c: AdminContext, document: JsonObject) =>
  checkSparingStored(
    c,
    (validator) => prepareDocument(document, validator),
    async () => parseSnapshot(await callStore(c.env, (store) => store.snapshot())).records,
  );
