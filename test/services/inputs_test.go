package services_test

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestAResultIsNotSavedIfAServiceGainedAnInputMeanwhile(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: sleep 60, inputs: ["src/**/*.js"], service: true}
  e2e: {run: eval "$ACT", dependsOn: api, inputs: [], outputs: []}
-- src/main.js --
`)
	p.Setenv("ACT", "mkdir src/routes; touch src/routes/new.js")
	check.Contains(t, p.run(0, "e2e"), "routes/new.js, an input of a service that it uses,")
	p.Shell("rm -r src/routes").Expect(t, 0)
	p.Setenv("ACT", "touch src/no-input.log")
	check.Contains(t, p.run(0, "e2e"), "DONE e2e")
	check.Contains(t, p.run(0, "e2e"), "UP-TO-DATE e2e")
}

func TestAnEnvFileCanNameAPort(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: ./serve api OWN, envFile: .env, inputs: [], service: {ports: API, ready: {log: listens}}}
  e2e: {run: ./ask $TARGET && test $API = $TARGET, envFile: .env, dependsOn: api, inputs: [], outputs: []}
-- .env --
API=0
OWN=${API}
TARGET=$OWN
`)
	check.Contains(t, p.run(0, "e2e"), "answer: api")
	p.Shell("touch nadle.config.yaml").Expect(t, 0)
	check.Contains(t, p.run(0, "e2e"), "UP-TO-DATE e2e")
}

func TestTheDependentsOfAServiceWithoutInputsAlwaysRun(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: sleep 60, service: true}
  web: {run: sleep 60, dependsOn: api, inputs: [], service: true}
  e2e: {run: "true", dependsOn: web, inputs: [], outputs: []}
  shots: {run: echo > shots, dependsOn: api, inputs: [], outputs: [shots]}
`)
	for range 3 {
		check.Contains(t, p.run(0, "e2e shots --why"), "DONE e2e", "DONE shots", "- The service api declares no inputs",
			"Task e2e was not saved to the cache, since the service api declares no inputs.")
	}
}
