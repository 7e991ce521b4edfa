package mcp_test

import (
	"fmt"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestARunUsesTheServicesThatAreRunning(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, `
-- version --
one
-- nadle.config.yaml --
tasks:
  api:
    run: "echo $PORT $(cat version) >> starts; echo up; exec sleep 100"
    inputs: [version]
    service: { ports: [PORT], ready: { log: up } }
  web: { run: "echo $PORT > web.saw; echo up; exec sleep 100", dependsOn: api, service: { ready: { log: up } } }
  dev: { dependsOn: [api, web] }
  e2e: { run: "echo $PORT >> e2e.saw", dependsOn: api, inputs: [], outputs: [] }
`)
	c := connect(t, project)
	port := c.passes("start_service", `{"task":"api"}`).StructuredContent.Services[0].Ports[0].Number
	line := fmt.Sprintln(port)

	check.Lacks(t, c.passes("run_tasks", `{"tasks":["e2e"]}`, "Using the service api").text(), "have changed")
	c.passes("run_tasks", `{"tasks":["e2e"]}`, `"counts":{"done":0,"upToDate":1,"unneeded":1}`)
	c.passes("start_service", `{"task":"web"}`, `"task":"web","state":"ready"`, `"task":"api","state":"ready"`)
	c.passes("start_service", `{"task":"dev"}`, `"task":"web","state":"ready"`, `"task":"api","state":"ready"`)
	c.passes("stop_service", `{"task":"dev"}`, `{"services":[]}`)

	// What passes against the old service is not saved as a result of the new inputs.
	project.Write("version", "two\n")
	c.passes("run_tasks", `{"tasks":["e2e"]}`, "The inputs of the service api have changed", `"done":1`)
	check.Lines(t, []string{project.Read("starts"), project.Read("web.saw"), project.Read("e2e.saw")},
		fmt.Sprintln(port, "one"), line, line+line)

	c.passes("stop_service", `{"task":"api"}`, `[{"task":"api","state":"stopped"},{"task":"web","state":"stopped"}]`)
	c.passes("run_tasks", `{"tasks":["e2e"]}`, `"counts":{"done":2}`)
	check.Contains(t, project.Read("starts"), "two")
}
