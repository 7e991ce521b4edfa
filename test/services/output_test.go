package services_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestARequestedServiceIsShownWhileItRuns(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: ./serve api API, service: {ports: API, ready: {log: listens}}}
  web: {run: ./serve web WEB, service: {ports: WEB}}
  e2e: {run: ./ask $API, dependsOn: api}
`)
	for _, flag := range []string{"--reporter=agent", "--output-style=grouped"} {
		run := p.Start("web", flag)
		run.WaitForOutput(" listens on ")
		output := interrupt(t, run, 130).Stdout
		if !strings.Contains(output, "web: ") || strings.Count(output, " listens on ") != 1 {
			t.Errorf("%s: want one labelled line, got\n%s", flag, output)
		}
		// A service that only serves a dependent ends soon, so its output stays in one piece.
		check.InOrder(t, p.Run("e2e", flag).Expect(t, 0).Stdout, "answer: api", " listens on ")
	}
}
