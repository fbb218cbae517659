import type { Path } from "../../support/json.ts";

/** Something that cannot work, though each resource in it is valid alone. */
export interface Conflict {
  /** The resources whose write can bring it about, each with its field. It is listed under the first. */
  parties: { key: string; path: Path }[];
  /** Names the resources, so that it can be read at the write of any of them. */
  message: string;
}
