import fs from "node:fs/promises";
import path from "node:path";
import { Inputs, Outputs, tasks } from "nadle";

interface Recipe {
  title: string;
  ingredients: string[];
}

const text = (value: string): string => value.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

const section = ({ title, ingredients }: Recipe): string =>
  `<h2>${text(title)}</h2><ul>${ingredients.map((line) => `<li>${text(line)}</li>`).join("")}</ul>`;

// A function runs in a Node process that a worker supervises.
tasks.register("build", {
  group: "build",
  description: "Render the page",
  inputs: Inputs.dirs("src"),
  outputs: Outputs.dirs("dist"),
  async run({ context }) {
    const at = (file: string): string => path.join(context.workingDir, file);
    const recipes: Recipe[] = JSON.parse(await fs.readFile(at("../recipes/dist/recipes.json"), "utf8"));
    const template = await fs.readFile(at("src/index.html"), "utf8");
    const page = template.replace("<!-- recipes -->", () => recipes.map(section).join("\n"));
    await fs.mkdir(at("dist"), { recursive: true });
    await fs.writeFile(at("dist/index.html"), page);
    context.logger.log("Rendered dist/index.html");
  },
});
