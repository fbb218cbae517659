import type { Path } from "../../support/json.ts";

/** The CLI reads the path back, to find the line. */
export const warningAt = (path: Path, message: string): string =>
  path.length > 0 ? `${path.join(".")}: ${message}` : message;
