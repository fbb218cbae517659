import { useEffect, useState } from "preact/hooks";

/** Where the operator is. It lives in the fragment, so that a link can be shared and moving keeps the key. */
export interface Place {
  page: string;
  /** A search, or on the revisions page a revision. */
  subject: string;
}

export const linkTo = (page: string, subject: string | number = ""): string =>
  `#${page}${subject === "" ? "" : `?${new URLSearchParams({ q: String(subject) })}`}`;

function currentPlace(): Place {
  const [page = "", query] = location.hash.slice(1).split("?");
  return { page, subject: new URLSearchParams(query).get("q") ?? "" };
}

export function usePlace(): [Place, (subject: string) => void] {
  const [place, setPlace] = useState(currentPlace);
  useEffect(() => {
    const follow = () => setPlace(currentPlace());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  function search(subject: string) {
    setPlace({ ...place, subject });
    history.replaceState(null, "", linkTo(place.page, subject));
  }
  return [place, search];
}
