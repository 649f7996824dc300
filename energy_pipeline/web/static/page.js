// For the report and the portal. Older browsers print nothing of a folded part.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  for (const part of folded) part.open = true;
  addEventListener("afterprint", () => folded.forEach((part) => (part.open = false)), { once: true });
});

// A report is a file, and cannot know by itself how long it has lain.
for (const notice of document.querySelectorAll("[data-stale-at]")) {
  if (Date.now() > 1000 * notice.dataset.staleAt) {
    const hours = Math.floor((Date.now() / 1000 - notice.dataset.asOf) / 3600);
    const age = hours < 48 ? `${hours} hour${hours === 1 ? "" : "s"}` : `${Math.floor(hours / 24)} days`;
    notice.querySelector("span").textContent = age;
    notice.hidden = false;
    notice.parentElement.querySelector(":scope > .notice.good")?.remove();
  }
}
