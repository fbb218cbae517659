import { parse, stringify, YAMLError } from "yaml";
import { badRequest } from "./replies.ts";

/** The error gives the place and not the text, which can hold credentials. */
export function parseYaml(text: string): unknown {
  try {
    // The round trip leaves plain JSON, and refuses an alias that contains itself.
    return JSON.parse(JSON.stringify(parse(text, { merge: true, logLevel: "error", maxAliasCount: 10_000 }) ?? null));
  } catch (error) {
    const place =
      error instanceof YAMLError && error.linePos ? ` at line ${error.linePos[0].line} (${error.code})` : "";
    throw badRequest(`invalid request body: it is not valid YAML${place}`);
  }
}

export const toYaml = (document: unknown): string => `${stringify(document, { aliasDuplicateObjects: false })}#END\n`;
