import { ambiguousPath } from "../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../plugin-api/index.ts";

const MOST_QUESTIONS = 12;
/** These are a caller's claim by their nature: routes and plugins read them until the service replaces them. */
const CREDENTIALS = ["authorization", "cookie"];

/** One way to read a request, to put to a service that decides on it. */
export interface Question {
  method: string;
  path: string;
}

/** The request as it was sent comes first. A reading that keeps an escaped slash is left out, as paths are decoded. */
export function questionsAbout(exchange: Exchange): Question[] {
  const others = exchange.otherPaths.filter((path) => !path.includes("%2F"));
  const paths = [exchange.original.decodedPath, ...others];
  const methods = [...new Set([exchange.original.method, ...exchange.otherMethods])];
  if (paths.length * methods.length > MOST_QUESTIONS) throw ambiguousPath();
  return methods.flatMap((method) => paths.map((path) => ({ method, path })));
}

/** Of the headers that such a service fills in, those to withhold from the moment that the request arrives. */
export const withoutCredentials = (names: readonly string[]): string[] =>
  names.filter((name) => !CREDENTIALS.includes(name.toLowerCase()));
