"use strict";

function quantile(sorted, level) {
  const place = level * (sorted.length - 1);
  const below = Math.floor(place);
  return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
}

function interval(values, digits, unit) {
  const sorted = values.slice().sort();
  const [median, lower, upper] = [0.5, 0.025, 0.975].map(
    (level) => Number(quantile(sorted, level).toFixed(digits)).toFixed(digits) + unit,
  );
  return `${median} (${lower} to ${upper})`;
}

for (const form of document.querySelectorAll(".calculator")) {
  const data = JSON.parse(form.querySelector("script").textContent);
  const boxes = [...form.querySelectorAll("input[type=checkbox]")];
  const start = form.querySelector("input[type=number]");
  const show = (name, text) => (form.querySelector(`output[name=${name}]`).textContent = text);

  function update() {
    const total = new Float64Array(data.features[0].alpha.length);
    data.features.forEach((feature, index) => {
      if (boxes[index].checked) feature.alpha.forEach((alpha, draw) => (total[draw] += alpha));
    });
    const left = total.map((sum) => (data.additive ? 1 - sum : Math.exp(-sum)));
    show("reduction", interval(left.map((share) => 100 * (1 - share)), 1, "%"));
    show("largest", interval(left.map((share) => 1 / share), 2, ""));

    const r = left.map((share) => start.valueAsNumber * share);
    const below = (100 * r.filter((value) => value < 1).length) / r.length;
    const valid = start.valueAsNumber > 0;
    show("remaining", valid ? interval(r, 2, "") : "Enter an R0 above 0.");
    show("below", !valid ? "" : below > 99 ? "over 99%" : below < 1 ? "under 1%" : `${below.toFixed(0)}%`);

    const days = data.days[boxes.map((box) => Number(box.checked)).join("")];
    show(
      "support",
      days
        ? `The data hold this combination on ${days} region-days.`
        : "Extrapolation: the data never held this combination.",
    );
    form.querySelector(".support").classList.toggle("warning", !days);
  }

  boxes.forEach((box, index) =>
    box.addEventListener("change", () => {
      data.features.forEach((other, at) => {
        if (box.checked && data.features[index].needs.includes(at)) boxes[at].checked = true;
        if (!box.checked && other.needs.includes(index)) boxes[at].checked = false;
      });
      update();
    }),
  );
  start.addEventListener("input", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  update();
}
