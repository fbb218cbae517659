import { childOf } from "../../../plugin-api/helpers/index.ts";

export type Sample = string | number | boolean | Sample[] | { [name: string]: Sample };

const MOST_ITEMS = 3;

const between = (lowest: number, highest: number) => lowest + Math.floor(Math.random() * (highest - lowest + 1));
const word = () => String.fromCharCode(...Array.from({ length: between(1, 10) }, () => between(97, 122)));

function propertiesOf(schema: unknown): [string, unknown][] {
  const properties = childOf(schema, "properties");
  return typeof properties === "object" && properties !== null ? Object.entries(properties) : [];
}

/** The most values that a sample can have. Each level of arrays multiplies them. */
export function largestSizeOf(schema: unknown): number {
  const items = childOf(schema, "items");
  const ofItems = items === undefined ? 0 : MOST_ITEMS * largestSizeOf(items);
  return propertiesOf(schema).reduce((sum, [, property]) => sum + largestSizeOf(property), 1 + ofItems);
}

/** `fill` is applied to each string `example`. What has no known type is left out. */
export function sampleObject(schema: unknown, fill: (example: string) => string): Sample {
  const entries = propertiesOf(schema).map(([name, property]) => [name, sample(property, fill)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

function sample(schema: unknown, fill: (example: string) => string): Sample | undefined {
  const example = childOf(schema, "example");
  const items = childOf(schema, "items");
  switch (String(childOf(schema, "type")).toLowerCase()) {
    case "string":
      return typeof example === "string" ? fill(example) : word();
    case "number":
      return typeof example === "number" ? example : Math.random() * 10_000;
    case "integer":
      return typeof example === "number" ? Math.floor(example) : between(1, 10_000);
    case "boolean":
      return typeof example === "boolean" ? example : Math.random() < 0.5;
    case "object":
      return sampleObject(schema, fill);
    case "array":
      if (items === undefined) return undefined;
      return Array.from({ length: between(1, MOST_ITEMS) }, () => sample(items, fill)).filter(
        (item) => item !== undefined,
      );
    default:
      return undefined;
  }
}

export const escapeMarkup = (text: string): string => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** A list repeats its element. */
export function toXml(name: string, value: Sample): string {
  if (Array.isArray(value)) return value.map((item) => toXml(name, item)).join("");
  const tag = name.replace(/[^\p{L}\d_.-]/gu, "_").replace(/^(?![\p{L}_])/u, "_");
  const content =
    typeof value === "object"
      ? Object.entries(value)
          .map(([child, item]) => toXml(child, item))
          .join("")
      : escapeMarkup(String(value));
  return `<${tag}>${content}</${tag}>`;
}
