import { LIMITS } from "../config/limits.ts";
import { isObject, type Path } from "../support/json.ts";
import { type Problem, problemAt } from "./problems.ts";

const LONE_SURROGATE = /\p{Surrogate}/u;

/** What no schema should have to meet: a value that is too large or deep, or that storing as JSON would change. */
export function shapeProblem(root: unknown): Problem | undefined {
  const path: Path[number][] = [];
  let values = 0;
  let characters = 0;

  function inspect(value: unknown, key: string | number): Problem | undefined {
    characters += String(key).length + (typeof value === "string" ? value.length : 0);
    if (++values > LIMITS.valuesPerResource)
      return problemAt([], `it holds more than ${LIMITS.valuesPerResource} values`);
    if (characters > LIMITS.resourceBytes)
      return problemAt([], `it is larger than the limit of ${LIMITS.resourceBytes} bytes`);
    if (typeof value === "number" && !Number.isFinite(value)) return problemAt([...path], "the number is out of range");
    if ([key, value].some((text) => typeof text === "string" && LONE_SURROGATE.test(text)))
      return problemAt([...path], "the text is not valid Unicode");
    if (!Array.isArray(value) && !isObject(value)) return undefined;
    if (path.length >= LIMITS.jsonDepth) return problemAt([], `it is nested more than ${LIMITS.jsonDepth} levels deep`);
    for (const [step, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      path.push(step);
      const problem = inspect(item, typeof step === "string" ? step : "");
      if (problem) return problem;
      path.pop();
    }
    return undefined;
  }
  return inspect(root, "");
}
