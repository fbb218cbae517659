/** One line of `pulsegate doctor`. It never holds a secret's value. */
export interface Finding {
  /** A `note` is worth knowing, and is no problem. */
  level: "ok" | "note" | "problem";
  message: string;
  /** What to do about it. */
  advice?: string;
}

export const ok = (message: string): Finding => ({ level: "ok", message });
export const note = (message: string, advice: string): Finding => ({ level: "note", message, advice });
export const problem = (message: string, advice: string): Finding => ({ level: "problem", message, advice });

export const orElse = (findings: Finding[], allIsWell: string): Finding[] =>
  findings.length > 0 ? findings : [ok(allIsWell)];
