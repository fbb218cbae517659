import * as z from "zod";
import { compileTemplate, fields, type HeaderList, type RequestView, type Template } from "../index.ts";
import { isFixedText } from "./index.ts";
import { compileSiteCheck } from "./site-check.ts";

const value = z.union([fields.headerValue, z.number()]);
/** Headers to set, without the `set` around them. */
const flatHeaders = z.record(fields.headerName, value);
export const headerMap = z.record(fields.headerName, z.union([fields.headerValue, z.number(), z.array(value)]));

type Values = z.output<typeof headerMap>[string];

/** The two rewrite plugins differ only in how `add` is written. */
export function headerEditsSchema<Add extends z.ZodType>(add: Add) {
  return z.union([z.strictObject({ add, set: headerMap, remove: z.array(fields.headerName) }).partial(), flatHeaders]);
}

interface Edits {
  add?: Record<string, Values> | string[] | undefined;
  set?: Record<string, Values> | undefined;
  remove?: string[] | undefined;
}

/** `request` may depend on the header that is being written. */
export type EditHeaders = (
  headers: HeaderList,
  request: RequestView | ((header: string) => RequestView),
  captures?: readonly (string | undefined)[],
) => void;

function splitLine(line: string): [name: string, value: string] {
  const colon = line.indexOf(":");
  return [line.slice(0, colon), line.slice(colon + 1).trim()];
}

/** A Location keeps to the site that it names. One that starts with a variable, such as the node's own, names none. */
function compileValue(name: string, text: string): Template["render"] {
  const { render } = compileTemplate(text);
  const isGuarded = name.toLowerCase() === "location" && !isFixedText(text) && !/^\$(?!\{?scheme\b)/.test(text);
  const checkSite = isGuarded ? compileSiteCheck(text) : undefined;
  if (!checkSite) return render;
  return (request, captures) => {
    const location = render(request, captures);
    checkSite(location, request, captures);
    return location;
  };
}

function compileEntries(source: Edits["add"] = {}, replaces: boolean) {
  const entries: [string, Values][] = Array.isArray(source) ? source.map(splitLine) : Object.entries(source);
  return entries.map(([name, values]) => ({
    name: name.toLowerCase(),
    templates: [values].flat().map((text) => compileValue(name, String(text))),
    replaces,
  }));
}

/** Adds, then sets, then removes. As in nginx, setting a header to nothing removes it. */
export function compileHeaderEdits(config: Edits | z.output<typeof flatHeaders>): EditHeaders {
  const isFlat = Object.values(config).some((entry) => typeof entry !== "object");
  const { add, set, remove = [] } = (isFlat ? { set: config } : config) as Edits;
  const writes = [...compileEntries(add, false), ...compileEntries(set, true)];
  return (headers, request, captures) => {
    for (const { name, templates, replaces } of writes) {
      const source = typeof request === "function" ? request(name) : request;
      const texts = templates.map((render) => render(source, captures));
      if (replaces) headers.delete(name);
      for (const text of texts) if (text !== "") headers.append(name, text);
    }
    for (const name of remove) headers.delete(name);
  };
}
