/** Leaves 1 for a plain "no", such as a difference found or a deletion declined. */
export const ERROR_EXIT_CODE = 2;

/** A failure that the user can mend, shown without a stack. Its message never holds a credential. */
export class CommandError extends Error {}

/** The code of a system error, such as ENOENT. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error ? String(error.code) : undefined;
}

/** The command's exit code, after reporting what it threw. */
export async function exitCodeAfter(command: () => Promise<number>, report: (text: string) => void): Promise<number> {
  try {
    return await command();
  } catch (error) {
    const isExplained = error instanceof CommandError || (error instanceof Error && "syscall" in error);
    report(isExplained ? error.message : ((error as Error).stack ?? String(error)));
    return ERROR_EXIT_CODE;
  }
}
