const SYSTEM_IS_DARK = matchMedia("(prefers-color-scheme: dark)");

export function switchTheme(): void {
  const { style } = document.documentElement;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : SYSTEM_IS_DARK.matches;
  style.colorScheme = isDark ? "light" : "dark";
  SYSTEM_IS_DARK.dispatchEvent(new Event("change"));
}

/** A canvas does not follow the style sheet. */
export function onThemeChange(repaint: () => void, signal: AbortSignal): void {
  SYSTEM_IS_DARK.addEventListener("change", repaint, { signal });
}

/** The present value of one of the style sheet's colours, such as `bad`. */
export function colourOf(name: string, opacity = 1): string {
  const { head } = document;
  // A custom property keeps its `light-dark()` until it is used as a colour.
  head.style.color = `var(--${name})`;
  return getComputedStyle(head).color.replace(/^rgb\((.*)\)$/, `rgba($1, ${opacity})`);
}
