package observe_test

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestExplainForecastsAnObservedTask(t *testing.T) {
	c := observing(t, "echo one > source", "mkdir -p dist; cat source > dist/out")
	forecast := func(edit string, texts ...string) {
		t.Helper()
		check.Contains(t, c.sh(edit+"\nnadle --explain build --why --json | tr -d ' \n'"), texts...)
	}
	c.after("", ran)
	forecast("touch source", `"cache":{"outcome":"up-to-date"}`)
	forecast("echo two > source", `"cache":{"outcome":"cache-miss","reasons":[{"kind":"input-changed"`)
	c.after("", ran)
	forecast("echo one > source", `"cache":{"outcome":"restore-from-cache"`)
	c.holds("dist/out", "two")
	c.after("", restored)
}
