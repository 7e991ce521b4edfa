const metric = { cup: [240, "ml"], tbsp: [15, "ml"], tsp: [5, "ml"], oz: [28.35, "g"] };

/** Turns "2 cup milk" into "480 ml milk", and leaves other ingredients as they are. */
export function toMetric(ingredient) {
  const [amount, unit, ...name] = ingredient.split(" ");
  if (!Object.hasOwn(metric, unit)) return ingredient;
  const [factor, metricUnit] = metric[unit];
  return [Math.round(amount * factor), metricUnit, ...name].join(" ");
}
