import type { Exchange } from "../../plugin-api/index.ts";

const MARKS = { "limit-count": Symbol(), "limit-conn": Symbol() };

export type Replaceable = keyof typeof MARKS;

/** Whether a workflow has run a limit of this name for the request, in place of the plugin. */
export const isReplaced = ({ state }: Exchange, name: Replaceable): boolean => state.get(MARKS[name]) === true;

export function setReplaced({ state }: Exchange, name: Replaceable, replaced: boolean): void {
  state.set(MARKS[name], replaced);
}
