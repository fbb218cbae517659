import { type ComponentChildren, createContext } from "preact";
import { useContext, useLayoutEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "./api.ts";

interface Question {
  title: string;
  body: ComponentChildren;
  /** The label of the button that goes ahead. Without one, the dialog only informs. */
  verb?: string;
}

export type Ask = (question: Question) => Promise<boolean>;

function Dialog({ title, body, verb, answer }: Question & { answer(yes: boolean): void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={(event) => answer(event.currentTarget.returnValue === "yes")}>
      <h2>{title}</h2>
      <div>{body}</div>
      <footer>
        <button type="button" onClick={() => dialog.current?.close()}>
          {verb ? "Cancel" : "Close"}
        </button>
        {verb && (
          <button type="button" class="primary" onClick={() => dialog.current?.close("yes")}>
            {verb}
          </button>
        )}
      </footer>
    </dialog>
  );
}

const Asker = createContext<Ask>(async () => false);

/** Holds the dialog above the pages, so that it stays open while a poll moves the row that asked. */
export function Dialogs({ children }: { children: ComponentChildren }) {
  const [dialog, setDialog] = useState<ComponentChildren>(null);
  const pending = useRef<(yes: boolean) => void>(null);
  const ask: Ask = (question) =>
    new Promise((resolve) => {
      // A question that gives way to a later one is declined.
      pending.current?.(false);
      pending.current = resolve;
      const answer = (yes: boolean) => {
        setDialog(null);
        resolve(yes);
      };
      setDialog(<Dialog key={resolve} {...question} answer={answer} />);
    });
  return (
    <Asker.Provider value={ask}>
      {children}
      {dialog}
    </Asker.Provider>
  );
}

/** A button that writes: it runs once at a time, may ask first, and says so when it fails. */
export function Action({ label, subject, run }: { label: string; subject: string; run(ask: Ask): Promise<void> }) {
  const ask = useContext(Asker);
  const [isBusy, setBusy] = useState(false);

  async function start() {
    if (isBusy) return;
    setBusy(true);
    await run(ask).catch((error: unknown) => ask({ title: `${label} failed`, body: messageOf(error) }));
    setBusy(false);
  }

  return (
    <button type="button" aria-label={`${label} ${subject}`} aria-disabled={isBusy} onClick={start}>
      {label}
    </button>
  );
}
