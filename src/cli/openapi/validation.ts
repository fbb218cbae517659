import { regex } from "../../config/schemas/fields.ts";
import { childOf, isObject, type JsonObject } from "../../support/json.ts";
import { UNFOLLOWED } from "./load.ts";
import { entriesOf, type LeaveOut, listOf, namesSecret, toDraft7 } from "./schemas.ts";

const JSON_TYPE = /^application\/(?:[\w.-]+\+)?json\s*(?:;|$)/i;
const FORM_TYPE = /^application\/x-www-form-urlencoded\s*(?:;|$)/i;
/** OpenAPI says to ignore a parameter for one of these. */
const DESCRIBED_ELSEWHERE = new Set(["accept", "content-type", "authorization"]);
const AS_TEXT: Record<string, string> = {
  integer: "^[+-]?\\d+$",
  number: "^[+-]?(?:\\d+\\.?\\d*|\\.\\d+)(?:[eE][+-]?\\d+)?$",
  boolean: "^(?:true|false)$",
};
const BOUNDS = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"];
const HAS_BODY = [
  "OR",
  ["http_content_length", ">", 0],
  ["AND", ["http_content_type", "~~", "."], ["http_content_length", "~=", "0"]],
];

export const escapeRegex = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

/** Headers and form fields arrive as text, so a number is described by its digits. */
function textSchemaOf(schema: unknown, name: string, omit: LeaveOut): JsonObject {
  if (!isObject(schema)) return {};
  const { type, enum: choices, minLength, maxLength, pattern } = schema;
  const isUsable = !namesSecret([choices, pattern]) && (pattern === undefined || regex.safeParse(pattern).success);
  const isScalar = type === "string" || Object.hasOwn(AS_TEXT, String(type)) || Array.isArray(choices);
  if (!isUsable || !isScalar) {
    omit(`the schema of ${name}`);
    return {};
  }
  if (BOUNDS.some((bound) => bound in schema)) omit(`the range of ${name}, which arrives as text`);
  // 1, 1.0 and 1e0 are one number.
  if (Array.isArray(choices) && type === "number") omit(`the choices of ${name}, which arrives as text`);
  else if (Array.isArray(choices)) return { enum: [...new Set(choices.map(String))] };
  return { type: "string", minLength, maxLength, pattern: AS_TEXT[String(type)] ?? pattern };
}

function fieldsSchemaOf(fields: [string, unknown][], required: unknown[], noun: string, omit: LeaveOut): JsonObject {
  const properties = fields.map(([name, schema]) => [name, textSchemaOf(schema, `the ${noun} ${name}`, omit)]);
  return { type: "object", ...(required.length > 0 && { required }), properties: Object.fromEntries(properties) };
}

export function headerSchemaOf(parameters: readonly JsonObject[], omit: LeaveOut): JsonObject | undefined {
  const nameOf = ({ name }: JsonObject) => String(name).toLowerCase();
  const headers = parameters.filter(
    (parameter) => parameter.in === "header" && !DESCRIBED_ELSEWHERE.has(nameOf(parameter)),
  );
  if (headers.length === 0) return undefined;
  const required = headers.filter((header) => header.required === true).map(nameOf);
  return fieldsSchemaOf(
    headers.map((header) => [nameOf(header), header.schema]),
    required,
    "header",
    omit,
  );
}

export interface BodyCheck {
  schema: unknown;
  /** Conditions for the requests that it applies to. */
  when: unknown[];
}

/** The plugin takes one schema, refuses a missing body, and reads whatever is no form as JSON. */
export function bodyCheckOf(body: unknown, names: ReadonlyMap<unknown, string>, omit: LeaveOut): BodyCheck | undefined {
  if (childOf(body, UNFOLLOWED))
    omit(`the body at ${childOf(body, UNFOLLOWED)}, which is outside the document's folder`);
  const content = entriesOf(childOf(body, "content")).map(([type, media]) => ({
    type,
    schema: childOf(media, "schema"),
  }));
  const described = content.filter(({ schema }) => isObject(schema));
  const chosen =
    described.find(({ type }) => JSON_TYPE.test(type)) ?? described.find(({ type }) => FORM_TYPE.test(type));
  const isJson = chosen !== undefined && JSON_TYPE.test(chosen.type);
  const others = content.filter(
    (media) => media !== chosen && !(isJson && JSON_TYPE.test(media.type) && media.schema === chosen.schema),
  );
  for (const { type } of others) omit(`the check of a body in ${type}`);
  if (!chosen) return undefined;

  const pattern = (type: string) => escapeRegex(type.replace(/\s*;.*/, "")).replaceAll("\\*", "[^;]+");
  const when: unknown[] = childOf(body, "required") === true ? [] : [HAS_BODY];
  if (others.some(({ type }) => type.includes("*"))) when.push(["http_content_type", "~*", `^${pattern(chosen.type)}`]);
  else if (others.length > 0)
    when.push(["http_content_type", "!", "~*", `^(?:${others.map(({ type }) => pattern(type)).join("|")})\\s*(?:;|$)`]);
  if (isJson) return { schema: toDraft7(chosen.schema, names, omit), when };
  const { properties, required } = chosen.schema as JsonObject;
  if (!properties) omit("the schema of the form");
  return { schema: fieldsSchemaOf(entriesOf(properties), listOf(required), "form field", omit), when };
}
