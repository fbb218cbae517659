import { toExactText } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import type { Checker } from "./checker.ts";

/** The body cannot be read in just one way. The message goes to the client. */
export class UnreadableBody extends Error {}

const DEEPEST = 64;
/** `uniqueItems` compares every pair of a list's items. This allows for one list of 3,000. */
const MOST_PAIRS = 3000 ** 2;
/** About what a parsed value takes in memory. */
const BYTES_PER_VALUE = 40;
const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\d[\d.eE+-]*|[:,[{]/gs;
const FORM = /^application\/x-www-form-urlencoded/i;
const OTHER_CHARSET = /charset\s*=(?!\s*"?(?:utf-?8|us-ascii)\b)/i;

/** Without a prototype, so that `constructor` is a name like any other. */
export const recordOf = <Value>(entries: Iterable<readonly [string, Value]>): Record<string, Value> =>
  Object.setPrototypeOf(Object.fromEntries(entries), null);

/** Whether rounding could change what the schema says of a number, which the node will read in full. */
function roundsUnsafely(literal: string, { numbers }: Checker): boolean {
  const value = Number(literal);
  const [digits = ""] = literal.split(/e/i);
  const significant = digits.replace(/\D/g, "").replace(/^0+|0+$/g, "");
  if (!Number.isFinite(value) || (value === 0 && significant !== "")) return true;
  if (significant.length <= 15 || String(value) === literal) return false;
  const losesFraction = Number.isInteger(value) && /\.\d*[1-9]/.test(digits);
  return losesFraction || (numbers.has(value) && Math.abs(value) <= 2 ** 53);
}

/** Takes the prototypes off a parsed value, and counts its keys and the pairs of items in its lists. */
function survey(value: unknown, found = { keys: 0, pairs: 0 }, depth = 0) {
  if (typeof value !== "object" || value === null) return found;
  if (depth >= DEEPEST) throw new UnreadableBody(`the body is nested more than ${DEEPEST} levels deep`);
  const items = Object.values(value);
  if (Array.isArray(value)) found.pairs += items.length ** 2;
  else {
    found.keys += items.length;
    Object.setPrototypeOf(value, null);
  }
  for (const item of items) survey(item, found, depth + 1);
  return found;
}

function readJson(text: string, checker: Checker, makeRoom: (values: number) => void) {
  let [keys, values] = [0, 0];
  for (const [token] of text.matchAll(JSON_TOKEN)) {
    values++;
    if (token === ":") keys++;
    else if (/^[-\d]/.test(token) && roundsUnsafely(token, checker))
      throw new UnreadableBody("a number in the body has too many digits to be checked");
  }
  makeRoom(values / 2);
  try {
    return { value: JSON.parse(text) as unknown, keys };
  } catch {
    throw new UnreadableBody("the body is not valid JSON");
  }
}

function readForm(text: string, makeRoom: (values: number) => void) {
  makeRoom(text.length - text.replaceAll("&", "").length);
  const pairs = text.split("&").filter(Boolean);
  const fields = Map.groupBy(
    pairs.flatMap((pair) =>
      [...new URLSearchParams(`?${pair}`)].map(([name, value]) => ({ name, value: !pair.includes("=") || value })),
    ),
    ({ name }) => name,
  );
  const value = recordOf(
    [...fields].map(([name, all]) => [name, all.length > 1 ? all.map((one) => one.value) : all[0]?.value]),
  );
  return { value, keys: fields.size };
}

/** The body as its node will read it. The node gets the very same bytes, so one with two readings is refused. */
export function readBody(bytes: Uint8Array, { headers, memory }: Exchange, checker: Checker): unknown {
  const type = headers.get("content-type") ?? "";
  const isPlain = (headers.get("content-encoding") ?? "identity").toLowerCase() === "identity";
  const text = isPlain && !OTHER_CHARSET.test(type) ? toExactText(bytes) : undefined;
  if (text === undefined) throw new UnreadableBody("the body must be UTF-8, and not compressed");
  if (type.includes(",")) throw new UnreadableBody("the request has more than one Content-Type");

  const parsed = {};
  const makeRoom = (values: number) => memory.hold(parsed, text.length + values * BYTES_PER_VALUE);
  try {
    const { value, keys } = FORM.test(type) ? readForm(text, makeRoom) : readJson(text, checker, makeRoom);
    const found = survey(value);
    if (found.keys !== keys) throw new UnreadableBody("an object in the body has the same key twice");
    if (checker.comparesItems && found.pairs > MOST_PAIRS)
      throw new UnreadableBody("the body's lists are too long to be checked for unique items");
    return value;
  } finally {
    // It is checked and dropped before any other request runs.
    memory.release(parsed);
  }
}
