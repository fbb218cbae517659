import { dirname, isAbsolute, relative, resolve, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { FileInfo } from "@apidevtools/json-schema-ref-parser";
import { LineCounter, parseDocument, visit } from "yaml";
import { isObject, type JsonObject, mapScalars, type Path, valueAt } from "../../support/json.ts";
import { isChoiceOfText } from "../../validation/spelling.ts";
import { CommandError } from "../command-error.ts";
import { formatOf, readText } from "../file/config-file.ts";
import { describeSyntaxError, findMishap } from "../file/syntax.ts";

/** Stands in an object in place of a `$ref` that was not followed. */
export const UNFOLLOWED = "x-unfollowed-ref";

const MOST_ALIASES = 100_000;
/** Fields that are text, and that YAML reads as a number when they are written as 3.0 or 1.10. */
const TEXT_FIELDS = new Set<unknown>(["openapi", "version", "operationId", "summary", "pattern"]);

function isText(document: unknown, path: Path): boolean {
  const isOfServer = path.includes("servers") && path.includes("variables");
  // In a schema, these are the names of a request's own fields.
  const isData = path.includes("enum") || path.includes("const") || path.at(-2) === "properties";
  return (TEXT_FIELDS.has(path.at(-1)) && !isData) || isOfServer || isChoiceOfText(document, path);
}

function parseFile(name: string, cwd: string): unknown {
  const text = readText(name, cwd);
  if (typeof text !== "string") throw new CommandError(`${name}:${text.line}: ${text.message}`);
  const lineCounter = new LineCounter();
  const tree = parseDocument(text, { lineCounter, merge: true, prettyErrors: false });
  const [error] = tree.errors;
  const fault =
    error && (findMishap(text) ?? { offset: error.pos[0], message: describeSyntaxError(error, text, formatOf(name)) });
  if (fault) throw new CommandError(`${name}:${lineCounter.linePos(fault.offset).line}: ${fault.message}`);
  const toJson = (): unknown => JSON.parse(JSON.stringify(tree.toJS({ maxAliasCount: MOST_ALIASES })));
  try {
    const document = toJson();
    visit(tree, {
      Scalar(position, node) {
        if (position !== "key" && /number|boolean/.test(typeof node.value)) node.value = node.source;
      },
    });
    const spelled = toJson();
    return mapScalars(document, (value, path) => {
      const isMisread = typeof value !== "string" && isText(document, path);
      return isMisread ? String(valueAt(spelled, path)) : value;
    });
  } catch {
    throw new CommandError(`${name}: an alias has no anchor, contains itself or expands too far`);
  }
}

function isInside(directory: string, url: URL | undefined): boolean {
  if (url?.protocol !== "file:" || url.host !== "") return false;
  const path = relative(directory, fileURLToPath(url.href));
  return !isAbsolute(path) && path.split(sep)[0] !== "..";
}

/** A document can come from anyone, so it may not make the command fetch a URL or read outside its own folder. */
function withoutForeignReferences(value: unknown, from: URL, directory: string): unknown {
  return JSON.parse(JSON.stringify(value), (_key, item: unknown) => {
    if (!isObject(item) || typeof item.$ref !== "string") return item;
    const target = URL.canParse(item.$ref, from.href) ? new URL(item.$ref, from) : undefined;
    return isInside(directory, target) ? item : { [UNFOLLOWED]: item.$ref };
  });
}

function checkVersion(name: string, document: unknown): asserts document is JsonObject {
  if (isObject(document) && /^3\.\d/.test(String(document.openapi))) return;
  throw new CommandError(
    isObject(document) && document.swagger !== undefined
      ? `${name} is a Swagger 2 document. Convert it to OpenAPI 3 first.`
      : `${name} is not an OpenAPI 3 document: it has no line such as "openapi: 3.1.0".`,
  );
}

/** Documents in use often break a rule that routing does not depend on, so these are only reported. */
async function breachesOf(document: JsonObject): Promise<string[]> {
  const { validate } = await import("@readme/openapi-parser");
  const options = { resolve: { external: false }, validate: { errors: { codeFrames: false } } };
  const errors = await validate(structuredClone(document) as Parameters<typeof validate>[0], options).then(
    (result) => (result.valid ? [] : result.errors),
    (error: Error) => [error],
  );
  return errors.map(({ message }) => message.replace(/\s+/g, " ").trim());
}

/** An OpenAPI 3 document in which each `$ref` has become the object that it names, and how it breaks the standard. */
export async function loadOpenApi(name: string, cwd: string): Promise<{ api: JsonObject; breaches: string[] }> {
  const document = parseFile(name, cwd);
  checkVersion(name, document);
  const path = resolve(cwd, name);
  const directory = dirname(path);
  let failure: unknown;
  const read = ({ url }: FileInfo) => {
    const target = new URL(url.replace(/^(?=[a-z]:\/)/i, "/"), "file:///");
    try {
      if (!isInside(directory, target))
        throw new CommandError(`${name} refers to ${url}, which is outside its folder.`);
      return withoutForeignReferences(
        parseFile(relative(cwd, fileURLToPath(target.href)), cwd),
        target,
        directory,
      ) as JsonObject;
    } catch (error) {
      // The parser would put its own message in this one's place.
      failure ??= error;
      throw error;
    }
  };
  const root = withoutForeignReferences(document, pathToFileURL(path), directory) as JsonObject;
  const resolvers = { http: false, file: false, beside: { order: 1, canRead: true, read } };
  // Loaded here, since the built command is one file and would otherwise load the parsers at every start.
  const { dereference } = await import("@apidevtools/json-schema-ref-parser");
  const api = await dereference<JsonObject>(path, root, { resolve: resolvers }).catch((error: Error) => {
    throw failure ?? new CommandError(`${name}: ${error.message}`);
  });
  return { api, breaches: await breachesOf(document) };
}
