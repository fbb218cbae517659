import type { StoredRecord } from "../config/records.ts";
import type { ResourceView } from "../plugin-api/exchange.ts";
import { remember } from "../support/bounded-map.ts";

const MAY_HOLD_CREDENTIALS = ["plugins", "upstream", "vars"];

const views = new WeakMap<StoredRecord, ResourceView>();

/** A copy, so that no plugin can change the configuration through it. */
export function viewOf(record: StoredRecord): ResourceView {
  return remember(views, record, () => {
    const shown = Object.entries(record.value).filter(([field]) => !MAY_HOLD_CREDENTIALS.includes(field));
    return { ...structuredClone(Object.fromEntries(shown)), id: record.id };
  });
}
