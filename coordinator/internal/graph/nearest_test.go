package graph

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

// halfWithoutTheTask plans "build" where each workspace links to four of the last twenty, and every other lacks it.
func halfWithoutTheTask(size int, only bool) *Plan {
	random, links := rand.New(rand.NewPCG(1, 2)), map[string][]string{}
	workspaces, request := []Workspace{{ID: protocol.RootWorkspace}}, Request{Only: only}
	var tasks []*protocol.Task
	for i := range size {
		id := fmt.Sprint("p", i)
		workspaces = append(workspaces, Workspace{ID: id, Label: id})
		for range min(i, 4) {
			links[id] = append(links[id], fmt.Sprint("p", i-1-random.IntN(min(i, 20))))
		}
		if i%2 == 1 {
			task := &protocol.Task{ID: id + ":build", Name: "build", Workspace: id, Script: true, DependsOn: []string{"^build"}}
			tasks, request.Tasks = append(tasks, task), append(request.Tasks, Match{Task: task})
		}
	}
	r := NewRegistry(workspaces, tasks)
	r.UsePackages(Packages{
		Links: func(id string) []string { return links[id] }, Scripts: []string{"build"},
		DependsOn: func(_, _ string) []string { return []string{"^build"} },
	})
	return check.Must(r.Plan(request))
}

func TestEdgesStayLinearWhereHalfLackTheTask(t *testing.T) {
	count := func(plan *Plan) (edges int) {
		for _, node := range plan.Nodes {
			edges += len(node.Dependencies)
		}
		return edges
	}
	if small, large := count(halfWithoutTheTask(1000, false)), count(halfWithoutTheTask(4000, false)); large > 5*small {
		t.Errorf("%d edges became %d in four times the workspaces", small, large)
	}
	short, whole := halfWithoutTheTask(400, false), halfWithoutTheTask(400, true)
	if count(short) >= count(whole) {
		t.Error("a request that may leave tasks out has no more edges")
	}
	for i, node := range whole.Nodes {
		if short.Nodes[i].Task.ID != node.Task.ID || !slices.Equal(short.needed([]int{i}), whole.needed([]int{i})) {
			t.Fatalf("%s waits for other tasks", node.Task.ID)
		}
	}
}
