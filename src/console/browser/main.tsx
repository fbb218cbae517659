import { render } from "preact";
import { Shell } from "./shell.tsx";
import { type Session, SignIn } from "./sign-in.tsx";

const root = document.getElementById("console") as HTMLElement;

function enter(session: Session): void {
  render(<Shell {...session} leave={leave} />, root);
}

function leave(reason?: string): void {
  render(<SignIn reason={reason} enter={enter} />, root);
}

// Reached only in a browser that ignores the opener policy. A page on this origin could read the key as it is typed.
if (window.opener) root.textContent = "Another page opened this one. Paste the address into a new tab.";
else leave();
