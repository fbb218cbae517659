import { toExactText } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import { survey, UnreadableBody } from "./survey.ts";
import type { Traits } from "./traits.ts";

/** About what a parsed value takes in memory, and what the validator takes to note one fault. */
const BYTES_PER_VALUE = 40;
const BYTES_PER_FAULT = 400;
const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\d[\d.eE+-]*|[:,[{]/gs;
/** With a suffix such as `+json`, a node would not read it as a form. */
const FORM = /^application\/x-www-form-urlencoded\s*(?:;|$)/i;
const LIKE_A_FORM = /^application\/x-www-form-urlencoded/i;
const OTHER_CHARSET = /charset\s*=(?!\s*"?(?:utf-?8|us-ascii)\b)/i;

/** Whether rounding could change what the schema says of a number, which the node will read in full. */
function roundsUnsafely(literal: string, { numbers, divides }: Traits): boolean {
  const value = Number(literal);
  if (!Number.isFinite(value)) return true;
  const [digits = ""] = literal.split(/e/i);
  const [significant = ""] = /[1-9](?:\d*[1-9])?/.exec(digits.replace(".", "")) ?? [];
  if (value === 0) return significant !== "";
  if (significant.length <= 15 || String(value) === literal) return false;
  const losesFraction = Number.isInteger(value) && /\.0*[1-9]/.test(digits);
  return losesFraction || divides || (numbers.has(value) && Math.abs(value) <= 2 ** 53);
}

function readJson(text: string, traits: Traits, makeRoom: (values: number) => void) {
  let [keys, values] = [0, 0];
  for (const [token] of text.matchAll(JSON_TOKEN)) {
    values++;
    if (token === ":") keys++;
    else if (/^[-\d]/.test(token) && roundsUnsafely(token, traits))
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
  const value = Object.fromEntries(
    [...fields].map(([name, all]) => [name, all.length > 1 ? all.map((one) => one.value) : all[0]?.value]),
  );
  return { value, keys: fields.size };
}

/** The body as its node will read it. The node gets the very same bytes, so one with two readings is refused. */
export function readBody(bytes: Uint8Array, { headers, memory }: Exchange, traits: Traits) {
  const type = headers.get("content-type") ?? "";
  const isPlain = (headers.get("content-encoding") ?? "identity").toLowerCase() === "identity";
  const text = isPlain && !OTHER_CHARSET.test(type) ? toExactText(bytes) : undefined;
  if (text === undefined) throw new UnreadableBody("the body must be UTF-8, and not compressed");
  if (type.includes(",")) throw new UnreadableBody("the request has more than one Content-Type");
  const isForm = FORM.test(type);
  if (!isForm && LIKE_A_FORM.test(type)) throw new UnreadableBody("the Content-Type could mean a form or JSON");

  const parsed = {};
  const makeRoom = (values: number, faults = 0) =>
    memory.hold(parsed, text.length + values * BYTES_PER_VALUE + faults * BYTES_PER_FAULT);
  try {
    const { value, keys } = isForm ? readForm(text, makeRoom) : readJson(text, traits, makeRoom);
    const found = survey(value, traits);
    if (found.keys !== keys) throw new UnreadableBody("an object in the body has the same key twice");
    makeRoom(found.size, found.mostFaults);
    return found;
  } finally {
    // It is checked and dropped before any other request runs.
    memory.release(parsed);
  }
}
