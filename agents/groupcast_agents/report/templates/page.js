"use strict";

function compareCells(first, second, direction) {
  const [a, b] = [first.dataset.value, second.dataset.value];
  if (a === undefined) return direction * first.textContent.localeCompare(second.textContent);
  if (a === "" || b === "") return (a === "") - (b === ""); // Blanks stay last.
  return direction * (a - b);
}

function sortBy(heading) {
  const table = heading.closest("table");
  const reversed = { ascending: "descending", descending: "ascending" };
  const order = reversed[heading.getAttribute("aria-sort")] ?? heading.dataset.first;
  table.querySelector("[aria-sort]").removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const [column, direction] = [heading.cellIndex, order === "ascending" ? 1 : -1];
  // Each group sorts by itself, so policies that know the future stay apart.
  for (const group of table.tBodies) {
    const rows = [...group.querySelectorAll("tr:not(.heading)")];
    group.append(...rows.sort((a, b) => compareCells(a.cells[column], b.cells[column], direction)));
  }
}

for (const heading of document.querySelectorAll(".ranking thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

for (const card of document.querySelectorAll(".head-to-head")) {
  card.addEventListener("change", (event) => {
    card.querySelectorAll(".metric").forEach((matrix, index) => {
      matrix.hidden = index !== Number(event.target.value);
    });
  });
}

function openTask(hash) {
  document.getElementById(hash.slice(1))?.querySelector("details")?.setAttribute("open", "");
}

for (const link of document.querySelectorAll(".heat a")) {
  link.addEventListener("click", () => openTask(link.hash));
}
openTask(location.hash);
