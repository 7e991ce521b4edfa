import fs from "node:fs";
import { toMetric } from "../units/dist/index.js";

const recipes = fs.readdirSync("src").sort().map((file) => {
  const [title, ...ingredients] = fs.readFileSync(`src/${file}`, "utf8").trim().split("\n");
  return { title, ingredients: ingredients.map(toMetric) };
});

fs.mkdirSync("dist", { recursive: true });
fs.writeFileSync("dist/recipes.json", JSON.stringify(recipes, null, 2));
console.log(`Converted ${recipes.length} recipes`);
