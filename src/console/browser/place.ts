import { useEffect, useState } from "preact/hooks";

/** Where the operator is. It lives in the fragment, so that a link can be shared and moving keeps the key. */
export interface Place {
  page: string;
  /** A search, or what the page is about: a route, upstream, node, revision or request. */
  subject: string;
}

export const linkTo = (page: string, subject: string | number = ""): string =>
  `#${page}${subject === "" ? "" : `?${new URLSearchParams({ q: String(subject) })}`}`;

export const linkToNode = (upstream: string, node: string): string => linkTo("node", `${upstream} ${node}`);

/** Reads the subject of `linkToNode`. An upstream's key holds no space. */
export function nodeNamedBy(subject: string): { upstream: string; node: string } {
  const [upstream = "", ...node] = subject.split(" ");
  return { upstream, node: node.join(" ") };
}

function currentPlace(): Place {
  const [page = "", query] = location.hash.slice(1).split("?");
  const subject = new URLSearchParams(query).get("q") ?? "";
  // A search that names no page is one of health: such addresses have been shared.
  return { page: page || (subject && "health"), subject };
}

export function usePlace(): [Place, (subject: string) => void] {
  const [place, setPlace] = useState(currentPlace);
  useEffect(() => {
    const follow = () => setPlace(currentPlace());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  useEffect(() => void scrollTo(0, 0), [place.page]);
  function search(subject: string) {
    setPlace({ ...place, subject });
    history.replaceState(null, "", linkTo(place.page, subject));
  }
  return [place, search];
}
