import { structuredPatch } from "diff";
import { SEALED_MARK } from "../config/keyring.ts";
import { contentOf, keyOf, publicKeyOf } from "../config/records.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { forEachString, type JsonObject, mapStrings, type Scalar, valueAt } from "../support/json.ts";
import { MASK, mask } from "../validation/credentials.ts";
import { type Listed, listResources } from "../validation/document.ts";
import { toYaml } from "./file/write.ts";
import type { Line } from "./terminal.ts";

/** A gateway's configuration at one revision, with credentials in the clear and as stored. */
export interface Current {
  decrypted: JsonObject;
  encrypted: JsonObject;
}

export interface Change {
  action: "create" | "update" | "delete";
  /** As in the Admin API's paths, such as `routes/1`. */
  name: string;
  /** With credentials masked. */
  before: string;
  after: string;
}

const REFERENCE_FIELD = /^(?:upstream|service|plugin_config|group)_id$/;
/** Beyond this many changed lines, finding the shortest diff takes too long to be worth it. */
const LONGEST_EDIT = 2000;

/** Sorted and without timestamps. A reference to 1 and one to "1" are the same. */
export const comparable = (value: JsonObject): JsonObject =>
  JSON.parse(contentOf(value), (key, item) =>
    REFERENCE_FIELD.test(key) && typeof item === "number" ? String(item) : item,
  );

function resourcesOf(document: JsonObject): Map<string, Listed> {
  const { resources } = listResources(document);
  return new Map(resources.map((resource) => [keyOf(resource), { ...resource, value: comparable(resource.value) }]));
}

/** Opens the encrypted values of a file by looking them up among the gateway's own. */
function opened(document: JsonObject, { decrypted, encrypted }: Current): JsonObject {
  const clearTexts = new Map<string, unknown>();
  forEachString(encrypted, (text, path) => {
    if (text.includes(SEALED_MARK)) clearTexts.set(text, valueAt(decrypted, path));
  });
  return mapStrings(document, (text) => (clearTexts.get(text) as Scalar | undefined) ?? text);
}

function presenter({ decrypted, encrypted }: Current, plugins: PluginRegistry) {
  // The gateway knows its plugins better than the project may, so whatever it encrypted is masked too.
  const secrets = new Set<unknown>();
  forEachString(encrypted, (text, path) => text.includes(SEALED_MARK) && secrets.add(valueAt(decrypted, path)));

  return (resource: Listed | undefined, former?: JsonObject): string => {
    if (!resource) return "";
    const masked = mapStrings(mask(resource, resource.value, plugins), (text, path) => {
      const [now, before] = [valueAt(resource.value, path), valueAt(former, path)];
      if (text === now && !secrets.has(now) && !secrets.has(before)) return text;
      return (text === now ? MASK : text) + (before === undefined || before === now ? "" : " (changed)");
    });
    return toYaml(masked);
  };
}

/** What it takes to turn the current configuration into the wanted one. */
export function changesBetween(current: Current, wanted: JsonObject, plugins: PluginRegistry): Change[] {
  const had = resourcesOf(current.decrypted);
  const wants = resourcesOf(opened(wanted, current));
  const present = presenter(current, plugins);
  return [...new Map([...wants, ...had])].flatMap(([key, resource]): Change[] => {
    const [before, after] = [had.get(key), wants.get(key)];
    if (before && after && contentOf(before.value) === contentOf(after.value)) return [];
    const action = actionBetween(before, after);
    const name = publicKeyOf(resource).replace("/apisix/", "");
    return [{ action, name, before: present(before), after: present(after, before?.value) }];
  });
}

function diffLines({ before, after }: Change): string[] {
  const patch = structuredPatch("", "", before, after, "", "", { context: 3, maxEditLength: LONGEST_EDIT });
  if (patch) return patch.hunks.flatMap(({ lines, oldStart }) => (oldStart > 1 ? [" ...", ...lines] : lines));
  const signed = (sign: string, text: string) => text.match(/.+/g)?.map((line) => sign + line) ?? [];
  return [...signed("-", before), ...signed("+", after)];
}

export const countOf = (changes: readonly Change[], action: Change["action"]): number =>
  changes.filter((change) => change.action === action).length;

export const actionBetween = (before: unknown, after: unknown): Change["action"] =>
  !before ? "create" : after ? "update" : "delete";

const OPPOSITE = { create: "delete", update: "update", delete: "create" } as const;

export const reversed = ({ action, name, before, after }: Change): Change => ({
  action: OPPOSITE[action],
  name,
  before: after,
  after: before,
});

export function renderChanges(changes: readonly Change[]): Line[] {
  const count = (action: Change["action"]) => `${countOf(changes, action)} to ${action}`;
  const lines = changes.flatMap((change): Line[] => [
    { text: `${change.action} ${change.name}`, colour: "bold" },
    ...diffLines(change).map((line): Line => {
      const sign = line.charAt(0);
      return { text: `${sign} ${line.slice(1)}`, colour: sign === "+" ? "green" : sign === "-" ? "red" : undefined };
    }),
    { text: "" },
  ]);
  const summary =
    changes.length > 0 ? `${count("create")}, ${count("update")}, ${count("delete")}.` : "No differences.";
  return [...lines, { text: summary }];
}
