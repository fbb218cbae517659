import { escapeRegex } from "./validation.ts";

/** How a route takes the requests for one of OpenAPI's path templates. */
export interface PathMatch {
  uri: string;
  vars: unknown[];
  /** The same for two paths that the gateway could confuse. */
  family: string;
  /** In OpenAPI, the path with more fixed text wins. */
  fixedness: number;
}

const PLACEHOLDER = /\{([^{}]*)\}/;

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** A segment such as {name}.json has no form in `uri`, so it becomes a parameter with a condition. */
export function matchOf(template: string): PathMatch {
  const vars: unknown[] = [];
  const names = new Set<string>();
  let fixedness = 0;
  const segments = template
    .replace(/\/{2,}/g, "/")
    .split("/")
    .map((segment, position) => {
      const [before = "", placeholder, ...rest] = segment.split(PLACEHOLDER).map(decoded);
      if (placeholder === undefined && !/^:.|\*/.test(before)) {
        fixedness += 4;
        return before;
      }
      const wanted = placeholder?.replace(/\W/g, "_") || "segment";
      const name = names.has(wanted) ? `${wanted}_${position}` : wanted;
      names.add(name);
      const fixed = [before, ...rest.filter((_, index) => index % 2 === 0)];
      if (fixed.length !== 2 || fixed.join("") !== "") {
        fixedness += 2;
        vars.push([`uri_param_${name}`, "~~", `^${fixed.map(escapeRegex).join(".+")}$`]);
      }
      return `:${name}`;
    });
  const uri = segments.join("/");
  return { uri, vars, family: `${segments.length} ${uri.split("/:")[0]}`, fixedness };
}
