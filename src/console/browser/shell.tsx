import { useEffect } from "preact/hooks";
import { Dialogs } from "./action.tsx";
import { HealthPage } from "./health/page.tsx";
import { useLive } from "./live.ts";
import { Brand, Problem } from "./parts.tsx";
import { linkTo, usePlace } from "./place.ts";
import { RevisionsPage } from "./revisions/page.tsx";
import { RoutesPage } from "./routes.tsx";
import type { Session } from "./sign-in.tsx";

const PAGES = [
  { name: "health", label: "Health", Page: HealthPage },
  { name: "routes", label: "Routes", Page: RoutesPage },
  { name: "revisions", label: "Revisions", Page: RevisionsPage },
] as const;

function switchTheme() {
  const { style } = document.documentElement;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = isDark ? "light" : "dark";
}

function focusSearch(event: KeyboardEvent) {
  if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("[type=search]")?.focus();
}

export function Shell({ api, outline, leave }: Session & { leave(reason?: string): void }) {
  const [{ page, subject }, search] = usePlace();
  const current = PAGES.find(({ name }) => name === page) ?? PAGES[0];
  const live = useLive(api, outline, current.name === "health", () => leave("The gateway no longer accepts that key."));
  useEffect(() => {
    addEventListener("keydown", focusSearch);
    return () => removeEventListener("keydown", focusSearch);
  }, []);

  return (
    <Dialogs>
      <header class="top">
        <Brand />
        <nav>
          {PAGES.map(({ name, label }) => (
            <a key={name} href={linkTo(name)} aria-current={name === current.name ? "page" : undefined}>
              {label}
            </a>
          ))}
        </nav>
        <span class="tag">{outline.role === "admin" ? "Admin" : "Read-only"}</span>
        <button type="button" onClick={switchTheme}>
          Theme
        </button>
        <button type="button" onClick={() => leave()}>
          Sign out
        </button>
      </header>
      <main>
        {current.name !== "health" && <Problem text={live.problem} retry={live.refresh} />}
        <current.Page live={live} subject={subject} search={search} />
      </main>
    </Dialogs>
  );
}
