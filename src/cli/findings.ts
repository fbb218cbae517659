import { keyOf } from "../config/records.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { type Path, valueAt } from "../support/json.ts";
import { type DocumentProblem, LISTS, listResources, prepareDocument } from "../validation/document.ts";
import type { ConfigFile, Finding } from "./file/config-file.ts";
import { type Client, Refusal } from "./gateway/client.ts";
import type { Objection } from "./gateway/replies.ts";

export const CUT_OFF = "the file has lost its #END line, so it looks cut off; if it is whole, end it with #END";
const NO_LIST = "the file is empty or cut off: it lists nothing. To mean an empty gateway, write routes: []";

const byLine = (findings: Finding[]) => findings.sort((one, other) => one.line - other.line);

/** In YAML, a wrong type is most often a matter of quotes. */
function withHint(message: string, value: unknown): string {
  if (!message.startsWith("wrong type") || !/^(?:-?[\d.]+|true|false)$/.test(String(value))) return message;
  return /expected (?:integer|number|boolean), got string/.test(message)
    ? `${message}; write it without quotes`
    : message;
}

const errorAt = (file: ConfigFile, path: Path, message: string): Finding => ({
  severity: "error",
  line: file.lineOf(path),
  path,
  message: withHint(message, valueAt(file.document, path)),
});

function emptinessOf({ document }: ConfigFile): Finding[] {
  return LISTS.some((list) => Array.isArray(document[list])) ? [] : [{ severity: "error", line: 1, message: NO_LIST }];
}

/** Finds the line of a warning, which is worded `routes/1: field.field: text`. */
export function locateWarnings(file: ConfigFile, warnings: readonly string[]): Finding[] {
  const resources = new Map(listResources(file.document).resources.map((resource) => [keyOf(resource), resource]));
  return warnings.map((warning) => {
    const [, key = "", field, message = warning] = /^(\S+): (?:(\S+): )?(.*)$/s.exec(warning) ?? [];
    const resource = resources.get(key);
    if (!resource) return { severity: "warning", line: 1, message: warning };
    const steps = field?.split(".").map((step) => (/^\d+$/.test(step) ? Number(step) : step)) ?? [];
    const path = [resource.list, resource.index, ...steps];
    return { severity: "warning", line: file.lineOf(path), path, message };
  });
}

function allFindings(file: ConfigFile, errors: Finding[], warnings: readonly string[]): Finding[] {
  return byLine([
    ...(errors.length > 0 ? errors : emptinessOf(file)),
    ...(file.isCutOff ? [{ severity: "warning" as const, line: 1, message: CUT_OFF }] : []),
    ...locateWarnings(file, warnings),
  ]);
}

/** Everything that can be known about a file without a gateway. */
export function checkOffline(file: ConfigFile, plugins: PluginRegistry): Finding[] {
  const { problems, warnings } = prepareDocument(file.document, { plugins, env: undefined });
  return allFindings(
    file,
    problems.map(({ path, message }) => errorAt(file, path, message)),
    warnings,
  );
}

/** What a gateway would say of the file, knowing its own plugins, secrets and bindings. */
export async function checkOnGateway(
  file: ConfigFile,
  plugins: PluginRegistry,
  client: Client,
  { warnings = false } = {},
): Promise<Finding[]> {
  try {
    return allFindings(file, [], await client.validate(file.document, { warnings }));
  } catch (error) {
    if (!(error instanceof Refusal) || error.objections.length === 0) throw error;
    // A refusal carries no warnings.
    const offline = prepareDocument(file.document, { plugins, env: undefined });
    return allFindings(
      file,
      locateObjections(file, error.objections, offline.problems),
      warnings ? offline.warnings : [],
    );
  }
}

/** The gateway names only the resource. Where the offline check makes the same objection, it gives the field. */
function locateObjections(file: ConfigFile, objections: readonly Objection[], problems: DocumentProblem[]): Finding[] {
  const known = new Map(problems.map((problem) => [[problem.list, problem.index, problem.text].join(), problem]));
  return byLine(
    objections.map(({ resource_type: list, index, error }) => {
      const problem = known.get([list, index, error].join());
      return errorAt(file, problem?.path ?? (index === undefined ? [list] : [list, index]), problem?.message ?? error);
    }),
  );
}
