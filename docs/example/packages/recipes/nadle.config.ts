import { Inputs, NodeTask, Outputs, tasks } from "nadle";

// A command runs in its workspace's folder.
tasks.register("build", {
  group: "build",
  description: "Convert the recipes to metric units",
  run: NodeTask,
  options: { script: "build.js" },
  inputs: [Inputs.dirs("src"), Inputs.files("build.js")],
  outputs: Outputs.dirs("dist"),
});
