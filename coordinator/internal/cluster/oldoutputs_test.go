package cluster

import (
	"maps"
	"slices"
	"testing"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/protocol"
)

func TestTasksWhoseOutputsMayOverlap(t *testing.T) {
	plan := run.Plan{Dispatch: func(int) protocol.Execute { return protocol.Execute{WorkingDir: "/project"} }}
	for id, patterns := range map[string][]string{
		"js": {"dist/*.js"}, "css": {"dist/*.css"}, "site": {"www"}, "page": {"www/a/index.html"},
		"one": {"out/one"}, "two": {"out/two"}, "nested": {"lib", "lib/more"}, "none": nil,
	} {
		task := &protocol.Task{ID: id, Outputs: []protocol.Declaration{{Type: protocol.DeclareFiles, Patterns: patterns}}}
		plan.Tasks = append(plan.Tasks, protocol.ScheduledTask{Task: task})
	}
	got, want := slices.Sorted(maps.Keys(overlapping(plan))), []string{"css", "js", "page", "site"}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
