import type { FunctionComponent } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Dialogs } from "./action.tsx";
import { ConsumersPage } from "./configuration/consumers.tsx";
import { RoutesPage } from "./configuration/routes.tsx";
import { ServicesPage } from "./configuration/services.tsx";
import { UpstreamsPage } from "./configuration/upstreams.tsx";
import { NodePage, RoutePage, UpstreamPage } from "./details.tsx";
import { ExplainPage } from "./explain/page.tsx";
import { HealthPage } from "./health/page.tsx";
import { useLive } from "./live.ts";
import { OverviewPage } from "./overview.tsx";
import { Brand, type PageProps, Problem } from "./parts.tsx";
import { linkTo, usePlace } from "./place.ts";
import { RevisionsPage } from "./revisions/page.tsx";
import type { Session } from "./sign-in.tsx";
import type { Span } from "./span.tsx";

interface Entry {
  name: string;
  Page: FunctionComponent<PageProps>;
  /** Of its tab. A page without one stands `under` another's. */
  label?: string;
  under?: string;
  /** Such a page says by itself when the gateway cannot be read. */
  showsHealth?: boolean;
}

const PAGES: [Entry, ...Entry[]] = [
  { name: "overview", label: "Overview", Page: OverviewPage, showsHealth: true },
  { name: "health", label: "Health", Page: HealthPage, showsHealth: true },
  { name: "routes", label: "Routes", Page: RoutesPage },
  { name: "route", under: "routes", Page: RoutePage, showsHealth: true },
  { name: "upstreams", label: "Upstreams", Page: UpstreamsPage, showsHealth: true },
  { name: "upstream", under: "upstreams", Page: UpstreamPage, showsHealth: true },
  { name: "node", under: "upstreams", Page: NodePage, showsHealth: true },
  { name: "services", label: "Services", Page: ServicesPage },
  { name: "consumers", label: "Consumers", Page: ConsumersPage },
  { name: "revisions", label: "Revisions", Page: RevisionsPage },
  { name: "explain", label: "Explain", Page: ExplainPage },
];

function switchTheme() {
  const { style } = document.documentElement;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = isDark ? "light" : "dark";
}

function focusSearch(event: KeyboardEvent) {
  if (event.key !== "/" || (event.target as Element).matches("input, textarea")) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("[type=search]")?.focus();
}

export function Shell({ api, outline, leave }: Session & { leave(reason?: string): void }) {
  const [{ page, subject }, search] = usePlace();
  const current = PAGES.find(({ name }) => name === page) ?? PAGES[0];
  const [span, choose] = useState<Span>("5 min");
  const live = useLive(api, outline, Boolean(current.showsHealth), () =>
    leave("The gateway no longer accepts that key."),
  );
  useEffect(() => {
    addEventListener("keydown", focusSearch);
    return () => removeEventListener("keydown", focusSearch);
  }, []);

  return (
    <Dialogs>
      <header class="top">
        <Brand />
        <nav>
          {PAGES.filter(({ label }) => label).map(({ name, label }) => (
            <a
              key={name}
              href={linkTo(name)}
              aria-current={name === (current.under ?? current.name) ? "page" : undefined}
            >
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
        {!current.showsHealth && <Problem text={live.problem} retry={live.refresh} />}
        <current.Page {...{ live, subject, search }} period={{ span, choose }} />
      </main>
    </Dialogs>
  );
}
