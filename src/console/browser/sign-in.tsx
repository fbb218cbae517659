import { useEffect, useRef, useState } from "preact/hooks";
import type { Outline } from "../contract.ts";
import { Api, messageOf } from "./api.ts";
import { Brand, Problem } from "./parts.tsx";

export interface Session {
  api: Api;
  outline: Outline;
}

const explain = (error: unknown) =>
  messageOf(error).endsWith("wrong apikey") ? "That is neither the admin key nor the viewer key." : messageOf(error);

export function SignIn({ reason, enter }: { reason: string | undefined; enter(session: Session): void }) {
  const [problem, setProblem] = useState(reason);
  const [isBusy, setBusy] = useState(false);
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Pulsegate";
    field.current?.focus();
  }, []);

  async function submit(event: Event) {
    event.preventDefault();
    const key = field.current?.value.trim() ?? "";
    if (!/^[ -~]+$/.test(key)) return setProblem("A key has only ASCII letters, digits and punctuation.");
    setBusy(true);
    try {
      const api = new Api(key);
      enter({ api, outline: await api.outline() });
    } catch (error) {
      setProblem(explain(error));
      setBusy(false);
      field.current?.select();
    }
  }

  return (
    <main class="sign-in">
      <h1>
        <Brand />
      </h1>
      <form onSubmit={submit}>
        <label for="key">Admin or viewer key</label>
        <input id="key" ref={field} type="password" autocomplete="off" required />
        <Problem text={problem} />
        <button type="submit" class="primary" aria-disabled={isBusy}>
          Open console
        </button>
        <p class="muted">The key stays in this page's memory. Reloading forgets it.</p>
      </form>
    </main>
  );
}
